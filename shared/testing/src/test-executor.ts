import { checkOptions, type Executor, encodeOrigin, flowOf, key, opened } from '@vetro/core';
import { z } from 'zod';
import { startKit } from './kit.js';
import { EXECUTOR_OPTIONS } from './options.js';
import type { ExecutorResult, TestExecutorOptions } from './types.js';

const NOTHING = key('$test', z.null());
const STAGE = 'test';
/** For an executor that sleeps on the clock: a minute in all. */
const WAITS_MS = [1000, 9000, 50_000];

/**
 * Runs one executor once, through the real envelope and runtime.
 *
 * @example
 * const { message } = await testExecutor(addTax, { given: (message) => message.set(NET, 100) });
 * message.get(GROSS); // 120
 */
export function testExecutor<Needs extends string = never, Gives extends string = never>(
  step: Executor<Needs, Gives>,
  options?: TestExecutorOptions<NoInfer<Needs>>,
): Promise<ExecutorResult<Needs | Gives>>;
export async function testExecutor(step: Executor, options: TestExecutorOptions = {}): Promise<ExecutorResult> {
  checkOptions('testExecutor', EXECUTOR_OPTIONS, options);
  const { given, inspect, id = 'test-1', partitionKey, headers, origin, ...kitOptions } = options;
  const setUp: Executor = {
    name: 'Given',
    gives: step.needs,
    execute(message) {
      if (origin) opened(message).mark({ origin: encodeOrigin(origin) });
      return given?.(message);
    },
  };
  const collect: Executor = { name: 'Collect', execute() {} };
  // The step is the second stage, so that its keys reach it through an envelope and a queue.
  const flow = flowOf({ name: 'test', options: { input: NOTHING, partitionBy: () => partitionKey }, stages: [] })
    .stage('given', { retry: { attempts: 1 } }, setUp)
    .stage(STAGE, { retry: { attempts: 1 } }, step)
    .stage('collect', collect);
  const kit = await startKit(flow, kitOptions);
  try {
    await kit.send(null, { id, headers });
    const visitAt = (stage: string) => kit.recorder.visits.find((visit) => visit.stage === stage);
    if (visitAt('given')?.ending !== 'passed') throw visitAt('given')?.error;
    for (const waitMs of WAITS_MS) if (!visitAt(STAGE)) await kit.advance(waitMs);
    const visit = visitAt(STAGE);
    if (!visit) {
      const problem = kit.workers.find((worker) => worker.problem)?.problem ?? 'it is still waiting';
      throw new Error(`${step.name} did not finish in a minute of the test clock: ${problem}`);
    }
    const collected = kit.visits().filter(({ stage }) => stage === 'collect');
    // The message itself goes on after those that it emitted.
    const emitted = (visit.stopped ? collected : collected.slice(0, -1)).map(({ message }) => message);
    const result: ExecutorResult = {
      status: visit.ending === 'passed' ? 'passed' : visit.ending === 'rejected' ? 'rejected' : 'failed',
      message: visit.message,
      stopped: visit.stopped,
      failure: (await kit.failures())[0],
      error: visit.error,
      answer: (await kit.outcome(id))?.answer,
      emitted,
      outputs: (queue) => kit.outputs(queue),
    };
    await inspect?.(kit.sql);
    return result;
  } finally {
    await kit.stop();
  }
}
