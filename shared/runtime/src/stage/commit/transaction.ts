import type { StoreTransaction } from '@vetro/store';
import { Halted } from '../../outages.js';
import type { StageScope } from '../scope.js';

/** Past this age, a commit goes before the messages that wait to join. It bounds how long locks are held. */
const OPEN_FOR_MS = 100;

/**
 * A stage worker's one transaction. Messages that run their own SQL use it in turn, each under a savepoint, and the
 * commit takes its turn too. Row locks do not part two users of one transaction, so they must never interleave.
 */
export class StageTransaction {
  /** Changes at every commit and rollback, which tells a message whether its statements are still there. */
  serial = 0;
  /** The ids of the messages whose statements it holds. */
  members = new Set<string>();
  private current: StoreTransaction | undefined;
  private openedAt = 0;
  private held = false;
  private readonly joiners: (() => void)[] = [];
  private committer: (() => void) | undefined;

  constructor(private readonly scope: StageScope) {}

  get isOpen(): boolean {
    return this.current !== undefined;
  }

  turn(who: 'message' | 'commit'): Promise<void> {
    return new Promise((begin) => {
      if (who === 'commit') this.committer = begin;
      else this.joiners.push(begin);
      if (!this.held) this.endTurn();
    });
  }

  endTurn(): void {
    const commitFirst =
      this.joiners.length === 0 || !this.current || this.scope.clock.now() - this.openedAt > OPEN_FOR_MS;
    const next = (commitFirst && this.committer) || this.joiners.shift();
    if (next === this.committer) this.committer = undefined;
    this.held = next !== undefined;
    next?.();
  }

  /** None is opened after the halt, as no commit would come to end it. */
  async open(): Promise<StoreTransaction> {
    const { halt, platform, plan, clock } = this.scope;
    if (halt.aborted) throw new Halted();
    if (this.current) return this.current;
    const opened = await platform.store.begin(plan.stage.options.isolation);
    if (halt.aborted) {
      await opened.rollBack();
      throw new Halted();
    }
    this.current = opened;
    this.openedAt = clock.now();
    return opened;
  }

  async commit(): Promise<void> {
    // Only a stop takes the transaction from under its commit.
    if (!this.current) throw new Halted();
    await this.current.commit();
    this.forget();
  }

  async rollBack(now = false): Promise<void> {
    const ending = this.current;
    this.forget();
    await ending?.rollBack(now);
  }

  private forget(): void {
    this.current = undefined;
    // Not `clear`, for the reason that `ChurningSet` gives.
    if (this.members.size > 0) this.members = new Set();
    this.serial++;
  }
}
