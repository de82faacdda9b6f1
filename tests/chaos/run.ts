import { setTimeout as sleep } from 'node:timers/promises';
import type { Heard } from './broker.js';
import { Dice } from './dice.js';
import { checkFloods } from './floods.js';
import { holdsBeforeStall } from './progress.js';
import { type Assessment, queueName } from './scenario.js';
import { type Defer, type Scene, type SceneOptions, setScene } from './scene.js';
import { QUEUE_AGEING_MS } from './server-faults.js';
import { drawFaults, faultsFor, Storm } from './storm.js';
import { runChecks } from './violations.js';
import { holdsWithin } from './within.js';

export interface ChaosOptions extends SceneOptions {
  /** At least this many distinct messages are sent. */
  readonly messages: number;
  readonly faults: number;
  readonly gapMs: number;
  /** The names of the faults to draw from. All, unless set. */
  readonly only?: readonly string[] | undefined;
  /** After the faults, how long the fleet may stand still with work left before it is judged. */
  readonly patienceMs?: number;
  /** A folder for the workers' logs. */
  readonly logs?: string | undefined;
  readonly log?: (line: string) => void;
  /** Ends the run early. All that it started is still removed. */
  readonly signal?: AbortSignal;
}

export interface ChaosReport extends Assessment {
  /** How many distinct messages were sent. */
  readonly messages: number;
  /** Further copies of outputs that had come out already, which are allowed. */
  readonly repeatedOutputs: number;
  readonly faults: Readonly<Record<string, number>>;
  readonly overlapping: number;
  readonly recoveriesMs: Readonly<Record<string, readonly number[]>>;
}

const START_MS = 180_000;
const WARM_UP_MESSAGES = 200;

/** Starts private servers and a fleet, sends messages through the faults, checks the outcome and removes it all. */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const undos: (() => unknown)[] = [];
  const limit = AbortSignal.timeout(600_000 + options.messages * 2 + options.faults * (options.alone ? 60_000 : 8000));
  const aborted = new Promise<never>((_, reject) => {
    for (const signal of [limit, options.signal]) signal?.addEventListener('abort', () => reject(signal.reason));
  });
  try {
    return await Promise.race([play(options, (undo) => undos.unshift(undo)), aborted]);
  } finally {
    for (const undo of undos) await (async () => undo())().catch((error) => options.log?.(`Not removed: ${error}`));
  }
}

async function play(options: ChaosOptions, defer: Defer): Promise<ChaosReport> {
  const { seed, only, logs, log = () => {} } = options;
  const kinds = faultsFor(options).filter(({ name }) => only?.includes(name) ?? true);
  const drawn = drawFaults(kinds, options.faults, new Dice(`${seed}/draw`));
  log('Starting the servers');
  const scene = await setScene(options, defer);
  const { broker, fleet, traffic, database, scenario, timeline } = scene;
  const { layout } = scenario;
  if (logs) defer(() => fleet.saveLogs(logs));

  log('Starting the fleet');
  const members = [...layout.placements, ...layout.placements].map((placement) => fleet.add(placement));
  await Promise.all(members.map((member) => member.until('its stages started', () => member.hasStarted)));
  const heard: Heard[] = [];
  const publicQueues = [...layout.outputs, 'rejected', 'dead'].map((name) => queueName(layout, name));
  broker.listen(publicQueues, (message) =>
    heard.push({ ...message, queue: message.queue.replace(`${layout.flow}.`, '') }),
  );
  let due = (): number => 0;
  void traffic.run(scene.source?.broker ?? broker, () => due());
  // No fault excuses a repeat among these messages, so they get the strictest checks.
  traffic.paused = true;
  traffic.add(WARM_UP_MESSAGES);
  const [moves] = await Promise.all([holdsWithin(START_MS, scenario.caughtUpTest()), sleep(QUEUE_AGEING_MS)]);
  if (!moves) throw new Error('The first messages did not get through, before any fault');

  const storm = new Storm(drawn, scene, { ...options, log });
  due = () => Math.ceil(options.messages * storm.progress);
  traffic.paused = false;
  await storm.run();
  traffic.paused = true;
  traffic.add(Math.max(options.messages - scenario.generated, 60));

  log('The faults are over; waiting for the fleet to come to rest');
  const rested = await comeToRest(scene, options.patienceMs ?? 60_000);
  log('Stopping the fleet and reading its outputs');
  await fleet.shutDown();
  if (!(await holdsWithin(START_MS, broker.isHeardOut, 250))) throw new Error('The outputs could not all be read');

  const retries = [...(await database.retries()), ...fleet.retries];
  const observations = { heard, retries, timeline, sentAtMs: scenario.sentAtMs, resent: traffic.resent };
  const { counts, violations } = await scenario.assess(observations);
  Object.assign(violations, runChecks(observations, [checkFloods]));
  if (fleet.badEnds.length > 0) violations['process ended'] = fleet.badEnds;
  const unhealed = [...storm.unhealed, ...(rested ? [] : ['It stood still with work left after the faults'])];
  if (unhealed.length > 0) violations['fleet did not recover'] = unhealed;
  const outputs = heard.filter(({ queue }) => layout.outputs.includes(queue));
  return {
    messages: scenario.generated,
    counts,
    repeatedOutputs: outputs.length - new Set(outputs.map(({ queue, id }) => `${queue} ${id}`)).size,
    faults: Object.fromEntries(kinds.map(({ name }) => [name, storm.applied[name] ?? 0])),
    overlapping: storm.overlapping,
    recoveriesMs: storm.recoveriesMs,
    violations,
  };
}

async function comeToRest(scene: Scene, patienceMs: number): Promise<boolean> {
  const { traffic, database, scenario } = scene;
  // The fleet owes an outcome only for a message that the broker has confirmed.
  if (!(await holdsWithin(START_MS, () => traffic.isConfirmed))) throw new Error('The broker takes no more messages');
  const hasCaughtUp = scenario.caughtUpTest();
  const isDone = async () => (await hasCaughtUp()) && (await scenario.isFinished()) && database.isAtRest();
  return holdsBeforeStall(scene, isDone, patienceMs);
}
