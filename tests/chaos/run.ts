import { setTimeout as sleep } from 'node:timers/promises';
import { ORDER_OUTPUTS } from '../fleet/deployment.js';
import { check, type Violations } from './checker.js';
import { Dice } from './dice.js';
import { FLEET_STAGES } from './fleet.js';
import { type Defer, type Scene, type SceneOptions, setScene } from './scene.js';
import { QUEUE_AGEING_MS } from './server-faults.js';
import { drawFaults, faultsFor, Storm } from './storm.js';
import { holdsWithin } from './within.js';

export interface ChaosOptions extends SceneOptions {
  /** At least this many good orders. */
  readonly orders: number;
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

export interface ChaosReport {
  readonly sent: { readonly orders: number; readonly repeats: number; readonly bad: number };
  readonly invoices: number;
  /** Further copies of orders that had come out already, which are allowed. */
  readonly repeatedOutputs: number;
  readonly faults: Readonly<Record<string, number>>;
  readonly overlapping: number;
  readonly recoveriesMs: Readonly<Record<string, readonly number[]>>;
  readonly violations: Violations;
}

const START_MS = 180_000;
const OUTPUTS = [...ORDER_OUTPUTS, 'invoices', 'rejected', 'dead'].map((name) => `orders.${name}`);

/** Starts private servers and a fleet, sends orders through the faults, checks the outcome and removes it all. */
export async function runChaos(options: ChaosOptions): Promise<ChaosReport> {
  const undos: (() => unknown)[] = [];
  const limit = AbortSignal.timeout(600_000 + options.orders * 2 + options.faults * (options.alone ? 60_000 : 5000));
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
  const kinds = faultsFor(options.broker).filter(({ name }) => only?.includes(name) ?? true);
  const drawn = drawFaults(kinds, options.faults, new Dice(`${seed}/draw`));
  log('Starting the servers');
  const scene = await setScene(options, defer);
  const { broker, fleet, traffic, books } = scene;
  if (logs) defer(() => fleet.saveLogs(logs));

  log('Starting the fleet');
  const members = [...FLEET_STAGES, ...FLEET_STAGES].map((stage) => fleet.add(stage));
  await Promise.all(members.map((member) => member.until('its stage started', () => member.hasStarted)));
  const heard: { queue: string; body: string }[] = [];
  broker.listen(OUTPUTS, (queue, body) => heard.push({ queue: queue.replace('orders.', ''), body }));
  let due = (): number => 0;
  void traffic.run(broker, 'orders.incoming', () => due());
  traffic.add(60);
  const [moves] = await Promise.all([holdsWithin(START_MS, books.throughTest(traffic)), sleep(QUEUE_AGEING_MS)]);
  if (!moves) throw new Error('The first orders did not get through, before any fault');

  const storm = new Storm(drawn, scene, { ...options, log });
  due = () => Math.ceil(options.orders * storm.progress);
  await storm.run();
  traffic.paused = true;
  traffic.add(Math.max(options.orders - traffic.work.expected.size, 60));

  log('The faults are over; waiting for the fleet to come to rest');
  const rested = await comeToRest(scene, options.patienceMs ?? 60_000);
  log('Stopping the fleet and reading its outputs');
  await Promise.all(fleet.members.map((member) => (member.hasStarted ? fleet.stop(member) : fleet.kill(member))));
  if (!(await holdsWithin(START_MS, broker.isHeardOut, 250))) throw new Error('The outputs could not all be read');

  const saved = await books.read();
  const { bad, repeats, work } = traffic;
  const retries = [...saved.retries, ...fleet.retries];
  const violations = check({ ...saved, accepted: work.expected, bad, heard, retries, badEnds: fleet.badEnds });
  const unhealed = [...storm.unhealed, ...(rested ? [] : ['It stood still with work left after the faults'])];
  if (unhealed.length > 0) violations['fleet did not recover'] = unhealed;
  const outputs = heard.filter(({ queue }) => ORDER_OUTPUTS.some((name) => name === queue)).map(({ body }) => body);
  return {
    sent: { orders: work.expected.size, repeats, bad: bad.size },
    invoices: saved.invoices.length,
    repeatedOutputs: outputs.length - new Set(outputs).size,
    faults: Object.fromEntries(kinds.map(({ name }) => [name, storm.applied[name] ?? 0])),
    overlapping: storm.overlapping,
    recoveriesMs: storm.recoveriesMs,
    violations,
  };
}

async function comeToRest({ traffic, books }: Scene, patienceMs: number): Promise<boolean> {
  // Only a confirmed order is owed anything.
  if (!(await holdsWithin(START_MS, () => traffic.isConfirmed))) throw new Error('The broker takes no more orders');
  const isThrough = books.throughTest(traffic);
  return books.comesToHold(async () => (await isThrough()) && books.isAtRest(), patienceMs);
}
