import { type Context, type MessageView, opened, provided } from '@vetro/core';
import type { Life } from '../simulation/life.js';
import type { World } from '../simulation/world.js';
import { type Behaviour, hasFaults, type Round, type Step } from './case.js';
import { type Item, rootOf, rootsIn } from './item.js';

/** The process that an executor runs in. */
export const LIFE = provided<Life>('life');

const UUID = /[\da-f]{8}-0000-4000-8000-[\da-f]{12}/g;

export interface Runs {
  readonly stage: string;
  /** The id of the stage's message. */
  readonly owner: string;
  count: number;
  lastAttempt: number;
}

/** What the real executors of one case have done in the current round. */
export class RunLog {
  round = 0;
  roundStartedAt = 0;
  hasFaults = false;
  /** By the step's name and the item's id. */
  readonly runs = new Map<string, Runs>();

  /** An aggregate's message id is random, so everything is compared by the item's id. */
  private readonly aggregates = new Map<string, string>();
  private readonly started = new Set<string>();

  constructor(private readonly world: World) {}

  startRound(round: Round): void {
    this.round = round.number;
    this.hasFaults = hasFaults(round);
    this.roundStartedAt = this.world.now;
    this.runs.clear();

    this.started.clear();
  }

  withItemIds(text: string): string {
    return text.replace(UUID, (uuid) => this.aggregates.get(uuid) ?? uuid);
  }

  noteRun(step: Step, item: Item, does: Behaviour | undefined, message: MessageView, context: Context): void {
    const { world } = this;
    const { stage } = context;
    const life = context.use(LIFE);
    const name = `${step.name} ${item.id}`;
    const runs = this.runs.get(name) ?? { stage, owner: item.owner, count: 0, lastAttempt: 0 };
    this.runs.set(name, runs);
    runs.count++;
    runs.lastAttempt = Math.max(runs.lastAttempt, message.attempt);

    world.seen.add(step.kind);
    if (does) world.seen.add(does);
    world.print?.(`${world.now} ${life.name} runs ${name} at ${stage}, attempt ${message.attempt} ${does ?? ''}`);
  }

  /**
   * Rule 8: a stopping worker starts nothing. It may take a message that it has started through its other stages.
   * A replay, a known repeat or a redelivery starts with a look at the inbox, and so has started some time before its first executor.
   */
  noteStart(item: Item, message: MessageView, { stage, replay, use }: Context): void {
    const { id, attempt, marks } = opened(message);
    const life = use(LIFE);
    const root = rootOf(item.id);
    if (root.startsWith('grp')) this.aggregates.set(rootOf(id), root);
    if (replay?.rehearsal) this.world.incidents.rehearsals.push({ stage, id: item.owner });
    const start = `${life.name} ${root} ${attempt}`;
    if (life.isStopping && !this.started.has(start) && !replay && !marks.repeat) {
      const isRedelivered = this.world.incidents.redeliveries.some((text) => rootsIn(text).has(root));
      if (!isRedelivered) this.world.violations.push(`Rule 8: ${life.name} started ${root} at ${stage} while stopping`);
    }
    this.started.add(start).add(`${life.name} ${root} 1`);
  }

  noteError(stage: string, item: Item, error: unknown): void {
    this.world.incidents.noteError(stage, item.owner, error);
  }
}
