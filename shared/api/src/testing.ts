import type { AnyFlow } from '@vetro/core';
import {
  type FlowKit,
  type KitOptions,
  testExecutor as runExecutor,
  testFlow as startKit,
  type TestExecutor,
} from '@vetro/testing';

export {
  type ExecutorResult,
  type ExecutorTestOptions,
  type Fake,
  type FakeLookup,
  type FlowKit,
  fake,
  fakeLookup,
  type KitOptions,
  type Published,
  type TestFailure,
  type TestOutcome,
  type Visit,
} from '@vetro/testing';

/**
 * Starts a flow on the real runtime with no server. Stop it when the test ends.
 *
 * @example
 * const kit = await testFlow(billing);
 * const outcome = await kit.send(100);
 * await kit.stop();
 */
export const testFlow: (flow: AnyFlow, options?: KitOptions) => Promise<FlowKit> = startKit;

/**
 * Runs one executor once, through the real envelope and runtime.
 *
 * @example
 * const { message } = await testExecutor(addTax, { given: (message) => message.set(NET, 100) });
 * message.get(GROSS); // 120
 */
export const testExecutor: TestExecutor = runExecutor;
