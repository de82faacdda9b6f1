import { setTimeout as sleep } from 'node:timers/promises';
import { DESTINATION_FAULTS } from './destination-faults.js';
import { Dice } from './dice.js';
import { type Fault, Unhealed } from './fault.js';
import { LOCK_FAULTS } from './lock-faults.js';
import { REDIS_FAULTS } from './redis-faults.js';
import type { Scene, SceneOptions } from './scene.js';
import { SERVER_FAULTS } from './server-faults.js';
import { SOURCE_FAULTS } from './source-faults.js';
import { holdsWithin } from './within.js';
import { WORKER_FAULTS } from './worker-faults.js';

const MOST_AT_ONCE = 4;

const FAULTS = [
  ...WORKER_FAULTS,
  ...SERVER_FAULTS,
  ...REDIS_FAULTS,
  ...LOCK_FAULTS,
  ...DESTINATION_FAULTS,
  ...SOURCE_FAULTS,
];

/** The kinds of fault that can be applied in a run with these options. */
export function faultsFor({
  broker,
  singleNode,
  bridge,
}: Pick<SceneOptions, 'broker' | 'singleNode' | 'bridge'>): Fault[] {
  const has = { cluster: !singleNode, source: bridge };
  return FAULTS.filter(({ only = broker, needs }) => only === broker && (!needs || has[needs]));
}

/** Every kind once, as far as the count goes, and the rest by weight, in a seeded order. */
export function drawFaults(kinds: readonly Fault[], count: number, dice: Dice): Fault[] {
  const urn = kinds.flatMap((kind) => Array<Fault>(kind.weight * 2).fill(kind));
  const once = dice.shuffled(kinds).slice(0, count);
  return dice.shuffled([...once, ...Array.from({ length: count - once.length }, () => dice.pick(urn) as Fault)]);
}

export interface StormOptions {
  readonly seed: number;
  /** The mean time from one fault's start to the next one's. */
  readonly gapMs: number;
  readonly alone?: boolean;
  readonly log: (line: string) => void;
}

/** Applies the drawn faults. One that cannot be applied does not count, and goes to the back for another try. */
export class Storm {
  readonly applied: Record<string, number> = {};
  /** With `alone`: from a fault's end until all messages made before it, and a burst made then, were through. */
  readonly recoveriesMs: Record<string, number[]> = {};
  readonly unhealed: string[] = [];
  /** Faults that began while another was in force. */
  overlapping = 0;
  private readonly waiting: Fault[];
  private readonly active = new Set<{ fault: Fault }>();
  private begun = 0;
  private begunAtMs = performance.now();

  constructor(
    private readonly drawn: readonly Fault[],
    private readonly scene: Scene,
    private readonly options: StormOptions,
  ) {
    this.waiting = [...drawn];
  }

  /** From 0 to 1, evenly between one fault and the next. */
  get progress(): number {
    const part = Math.min((performance.now() - this.begunAtMs) / this.options.gapMs, 1);
    return Math.min((this.begun + part) / (this.drawn.length + 1), 1);
  }

  async run(): Promise<void> {
    const { seed, gapMs } = this.options;
    const mostTries = this.drawn.length * 2 + 10;
    for (let tries = 0; tries < mostTries && this.unhealed.length === 0; tries++) {
      const dice = new Dice(`${seed}/fault/${tries}`);
      await sleep(dice.between(0, gapMs * 2));
      while (this.active.size > 0 && this.nextIndex() < 0) await sleep(50);
      const [fault] = this.waiting.splice(this.nextIndex(), 1);
      if (!fault) break;
      void this.apply(fault, dice);
    }
    while (this.active.size > 0) await sleep(50);
  }

  private nextIndex(): number {
    const held = [...this.active].map(({ fault }) => fault.holds);
    if (held.length >= (this.options.alone ? 1 : MOST_AT_ONCE) || held.includes('everything')) return -1;
    // The broker's faults are long, so others go ahead of one that would have to wait for their end.
    if (held.includes('broker')) held.push('everything');
    const index = this.waiting.findIndex(({ holds }) => !holds || !held.includes(holds));
    return this.waiting[index]?.holds === 'everything' && held.length > 0 ? -1 : index;
  }

  private async apply(fault: Fault, dice: Dice): Promise<void> {
    const { name } = fault;
    const { log, alone } = this.options;
    const entry = { fault };
    const overlaps = this.active.size > 0;
    this.active.add(entry);
    this.begunAtMs = performance.now();
    log(`${++this.begun}/${this.drawn.length} ${name}`);
    const fromMs = Date.now();
    const done = await fault.apply(this.scene, dice).catch((error: unknown) => {
      log(`${name}: ${error}`);
      if (error instanceof Unhealed) this.unhealed.push(error.message);
      return error instanceof Unhealed;
    });
    // A fault that does not count may still have had an effect before it gave up.
    if (!fault.onlyBlocks) this.scene.timeline.disturbances.push({ fromMs, toMs: Date.now() });
    if (done) {
      this.applied[name] = (this.applied[name] ?? 0) + 1;
      if (overlaps) this.overlapping++;
      // One that holds everything has waited for the recovery itself.
      if (alone && fault.holds !== 'everything') await this.timeRecovery(name);
    } else {
      log(`${name} could not be applied`);
      this.begun--;
      this.waiting.push(fault);
    }
    this.active.delete(entry);
  }

  private async timeRecovery(name: string): Promise<void> {
    const { traffic, scenario, fleet } = this.scene;
    const fromMs = performance.now();
    // Enough partition keys to reach every partition, a dead worker's too.
    traffic.add(60);
    if (await holdsWithin(120_000, scenario.caughtUpTest())) {
      this.recoveriesMs[name] = [...(this.recoveriesMs[name] ?? []), Math.round(performance.now() - fromMs)];
    } else this.unhealed.push(`The fleet had not caught up two minutes after ${name}`);
    await holdsWithin(60_000, () => fleet.working.length === fleet.members.length);
  }
}
