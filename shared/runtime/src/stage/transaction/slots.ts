import type { BeginOptions, StoreTransaction } from '@vetro/store';
import { Halted } from '../../outages.js';
import type { SlotTransaction } from '../result.js';
import type { StageScope } from '../scope.js';

/** A transaction that was begun behind another's commit, on the same connection. */
interface Chained {
  readonly store: StoreTransaction;
  readonly earlierCommit: Promise<unknown>;
}

export interface OpenedTransaction extends SlotTransaction {
  /** If set, statements that are sent now wait for this. It never rejects. */
  readonly earlierCommit: Promise<unknown> | undefined;
}

/** Limits how many transactions with users' statements one stage worker has open, to the stage's `transactions`. */
export class TransactionSlots {
  private free: number;
  private readonly messages: ((chained?: Chained) => void)[] = [];
  /** A batch goes first: it is short, and messages may be waiting for it. A stage commits one batch at a time. */
  private batch: (() => void) | undefined;
  private readonly open = new Set<SlotTransaction>();
  private readonly options: BeginOptions;

  constructor(private readonly scope: StageScope) {
    const { plan, platform } = scope;
    this.free = platform.store.singleConnection ? 1 : plan.transactions;
    this.options = { isolation: plan.stage.options.isolation, idleMs: plan.idleTransactionMs };
    scope.halt.addEventListener('abort', () => {
      // On the embedded store, all that a stopping worker has left to write waits for these.
      void this.rollBackAll();
      this.batch?.();
      for (const wake of this.messages.splice(0)) wake();
    });
  }

  get waiting(): number {
    return this.messages.length;
  }

  async beginForMessage(): Promise<OpenedTransaction> {
    if (this.scope.halt.aborted) throw new Halted();
    const chained = this.takeSlot()
      ? undefined
      : await new Promise<Chained | undefined>((wake) => this.messages.push(wake));
    const store = chained?.store ?? (await this.begin({ ...this.options, isForMessage: true }, true));
    return this.track(store, true, chained?.earlierCommit);
  }

  /** A batch that runs only Vetro's own statements needs no slot. */
  async beginForBatch(needsSlot: boolean): Promise<SlotTransaction> {
    if (this.scope.halt.aborted) throw new Halted();
    if (needsSlot && !this.takeSlot()) {
      await new Promise<void>((wake) => {
        this.batch = wake;
      });
    }
    return this.track(await this.begin(this.options, needsSlot), needsSlot, undefined);
  }

  /** After the halt, nothing else would end them. */
  async rollBackAll(): Promise<void> {
    await Promise.all([...this.open].map((transaction) => transaction.rollBack(true)));
  }

  private takeSlot(): boolean {
    if (this.free === 0) return false;
    this.free--;
    return true;
  }

  private releaseSlot(): void {
    const next = this.batch ?? this.messages.shift();
    this.batch = undefined;
    if (next) next();
    else this.free++;
  }

  private async begin(options: BeginOptions, hasSlot: boolean): Promise<StoreTransaction> {
    const { halt, platform } = this.scope;
    try {
      if (halt.aborted) throw new Halted();
      const store = await platform.store.begin(options);
      if (!halt.aborted) return store;
      await store.rollBack();
      throw new Halted();
    } catch (error) {
      if (hasSlot) this.releaseSlot();
      throw error;
    }
  }

  private track(
    store: StoreTransaction,
    hasSlot: boolean,
    earlierCommit: Promise<unknown> | undefined,
  ): OpenedTransaction {
    let holdsSlot = hasSlot;
    const end = (): void => {
      this.open.delete(transaction);
      if (holdsSlot) this.releaseSlot();
      holdsSlot = false;
    };
    const transaction: OpenedTransaction = {
      store,
      earlierCommit,
      commit: () => {
        const committed = store.commit();
        const next = holdsSlot && !this.batch && this.messages.length > 0 ? store.beginNext() : undefined;
        if (next) {
          holdsSlot = false;
          this.messages.shift()?.({ store: next, earlierCommit: committed.catch(() => {}) });
        }
        return committed.finally(end);
      },
      rollBack: (now) => store.rollBack(now).then(end),
    };
    this.open.add(transaction);
    return transaction;
  }
}
