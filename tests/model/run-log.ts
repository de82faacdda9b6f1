import { isOutage, type MessageView, propertyOf, reasonOf } from '@vetro/core';
import { isContention } from '@vetro/store';
import type { Life } from '../simulation/life.js';
import type { World } from '../simulation/world.js';
import type { Behaviour, Step } from './case.js';
import { type Item, rootOf } from './item.js';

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
  /** By the step's name and the item's id. */
  readonly runs = new Map<string, Runs>();
  /** The requests and aggregates whose executors have thrown an `Outage` of their own. */
  readonly ownOutages = new Set<string>();
  /** An aggregate's message id is random, so everything is compared by the item's id. */
  private readonly aggregates = new Map<string, string>();
  private readonly started = new Set<string>();

  constructor(private readonly world: World) {}

  startRound(round: number): void {
    this.round = round;
    this.roundStartedAt = this.world.now;
    this.runs.clear();
    this.ownOutages.clear();
    this.started.clear();
  }

  withItemIds(text: string): string {
    return text.replace(UUID, (uuid) => this.aggregates.get(uuid) ?? uuid);
  }

  noteRun(life: Life, stage: string, step: Step, message: MessageView, item: Item, does: Behaviour | undefined): void {
    const { world } = this;
    const name = `${step.name} ${item.id}`;
    const runs = this.runs.get(name) ?? { stage, owner: item.owner, count: 0, lastAttempt: 0 };
    this.runs.set(name, runs);
    runs.count++;
    runs.lastAttempt = Math.max(runs.lastAttempt, message.attempt);
    if (item.id.startsWith('grp')) this.aggregates.set(rootOf(message.id), rootOf(item.id));
    world.seen.add(step.kind);
    if (does) world.seen.add(does);
    world.print?.(`${world.now} ${life.name} runs ${name} at ${stage}, attempt ${message.attempt} ${does ?? ''}`);

    const start = `${life.name} ${stage} ${item.owner}`;
    if (life.isStopping && !this.started.has(start))
      world.violations.push(`Rule 8: ${life.name} started ${item.owner} at ${stage} while it was stopping`);
    this.started.add(start);
  }

  /** An outage or a lost deadlock excuses one more run. Ending its own connection is the message's fault. */
  noteError(stage: string, item: Item, error: unknown): void {
    const isInterruption = isOutage(error) || isContention(error) || isOutage(propertyOf(error, 'cause'));
    if (isInterruption && reasonOf(error).includes('(failure '))
      this.world.incidents.interruptions.push({ stage, id: item.owner, cause: reasonOf(error) });
  }
}
