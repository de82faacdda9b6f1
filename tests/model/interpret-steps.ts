// What the generated steps mean, for one attempt of one message. It knows nothing of delivery.

import { type Behaviour, destinationOf, type StageSpec, type Step } from './case.js';
import { entryOf, type Item, partsOf, quirkOf, referenceOf } from './item.js';

/** A rejection, or with the code `fault`, a failed attempt. */
export class Failed {
  constructor(readonly code: string) {}
}

export interface Output {
  readonly queue: string;
  readonly id: string;
  readonly body: string;
  readonly isRefused: boolean;
}

/** The keys of a message or of a part. */
interface Keys {
  readonly item: Item;
  trail: string;
  isStopped: boolean;
}

export interface AttemptSetting {
  readonly stage: StageSpec;
  readonly round: number;
  readonly attempt: number;
  /** It is a replay of a message that failed at a later stage. */
  readonly hasPassedHere: boolean;
  isConsumed(reference: string): boolean;
  onRun(step: Step, item: Item): void;
}

/** Runs a stage's steps, and collects what they ask for. */
export class Attempt {
  readonly keys: Keys;
  failure: Failed | undefined;
  /** It has run SQL, or has a row for an inbox table. */
  stores = false;
  wasSkipped = false;
  consumed: string | undefined;
  readonly outputs: Output[] = [];
  private readonly statements: string[] = [];
  private readonly writes: { readonly entry: string; readonly does: Behaviour | undefined }[] = [];
  private localSetting = '';
  /** The innermost open `transacted` block. */
  private block: { isRollbackOnly: boolean } | undefined;

  constructor(
    item: Item,
    trail: string,
    private readonly setting: AttemptSetting,
  ) {
    this.keys = { item, trail, isStopped: false };
    try {
      this.runAll(setting.stage.steps, this.keys);
    } catch (error) {
      if (!(error instanceof Failed)) throw error;
      this.failure = error;
    }
  }

  /** Its statements' rows, and then its writers' rows in the order written (rule 2), all in one transaction (rule 1). */
  get rows(): string[] {
    return [...this.statements, ...this.writes.map(({ entry }) => entry + this.localSetting)];
  }

  /** How the commit fails, if one of the message's own writes is bad. */
  get writeFailure(): Failed | undefined {
    const does = this.writes.find((write) => write.does)?.does;
    return does && new Failed(does === 'writer declines' ? 'declined' : 'fault');
  }

  private runAll(steps: readonly Step[], keys: Keys): void {
    for (const step of steps) {
      const does = quirkOf(step, keys.item, this.setting.round)?.does;
      if (keys.isStopped || does === 'skips') continue;
      this.setting.onRun(step, keys.item);
      this.run(step, keys, does);
      this.decide(keys, does);
    }
  }

  private run(step: Step, keys: Keys, does: Behaviour | undefined): void {
    const { stage, round } = this.setting;
    const entry = entryOf(step.name, keys.item, keys.trail);
    const { kind } = step;
    if (kind === 'stamp') keys.trail += `${step.name}@${round} `;
    else if (kind === 'inbox table') this.stores = true;
    else if (kind === 'write' || (kind === 'batched sql' && !this.block)) this.writes.push({ entry, does });
    else if (kind === 'sql' || kind === 'batched sql' || kind === 'lock') {
      this.stores = true;
      if (does === 'breaks a constraint' || does === 'ends its connection') throw new Failed('fault');
      this.statements.push(entry + this.localSetting);
    } else if (kind === 'set local') {
      this.stores = true;
      this.localSetting = ` for ${keys.item.id}`;
    } else if (kind === 'publish') {
      const queue = destinationOf(stage.name, step);
      this.outputs.push({ queue, id: keys.item.id, body: entry, isRefused: does === 'broker refuses' });
    } else if (kind === 'split in place') {
      for (const item of partsOf(keys.item, true)) this.runAll(step.steps, { ...keys, item });
    } else if (kind === 'idempotent' || kind === 'idempotent filter') this.runConsumer(step, keys, entry);
    else if (kind === 'transacted' || kind === 'optional block') this.runBlock(step, keys);
  }

  /** What a step does after its effect. */
  private decide(keys: Keys, does: Behaviour | undefined): void {
    const isFirstAttempt = this.setting.attempt === 1;
    if (does === 'stops') keys.isStopped = true;
    if (does === 'rejects') throw new Failed('unwanted');
    if (does === 'throws' || (isFirstAttempt && (does === 'throws once' || does === 'hangs once')))
      throw new Failed('fault');
    if (does !== 'asks for rollback') return;
    if (!this.block) throw new Failed('rolled_back');
    this.block.isRollbackOnly = true;
  }

  private runConsumer(step: Step, keys: Keys, entry: string): void {
    const reference = referenceOf(keys.item.id);
    this.wasSkipped = this.setting.isConsumed(reference);
    if (this.wasSkipped) {
      keys.isStopped = step.kind === 'idempotent filter' && !this.setting.hasPassedHere;
      return;
    }
    this.consumed = reference;
    this.writes.push({ entry, does: undefined });
    this.runAll(step.steps, keys);
  }

  private runBlock(step: Step, keys: Keys): void {
    const { block: outer, localSetting, statements, writes, outputs } = this;
    const lengths = [statements, writes, outputs].map((list) => [list, list.length] as const);
    const block = { isRollbackOnly: false };
    this.stores = true;
    this.block = block;
    this.runAll(step.steps, keys);
    this.block = outer;
    if (!block.isRollbackOnly) return;
    if (step.kind === 'transacted') throw new Failed('rolled_back');
    for (const [list, length] of lengths) list.length = length;
    this.localSetting = localSetting;
  }
}
