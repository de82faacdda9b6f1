import { sleep } from '@vetro/core';
import type { Outages } from '../../outages.js';
import type { StageScope } from '../scope.js';

/** How long a worker relies on having seen that its stage has no inbox rows. */
const KNOWLEDGE_MS = 500;

/**
 * Knows whether a stage has inbox rows. If it has, even a message that writes nothing must be looked up, because it may
 * have written the first time. A stage that has none needs Postgres for no message.
 *
 * The race between workers is closed from both sides. A worker acts only on an answer that is under `KNOWLEDGE_MS` old,
 * and the worker that writes the stage's first row announces that, and waits as long, before it commits.
 */
export class InboxUsage {
  isUsed: boolean;
  private readonly outages: Outages;
  private announcement: Promise<void> | undefined;
  private isAnnounced: boolean;
  private askedAt = Number.NEGATIVE_INFINITY;
  private asking: Promise<void> | undefined;
  private isStoreDown = false;
  private hasAnswer = false;

  constructor(private readonly scope: StageScope) {
    this.isUsed = scope.plan.deduplicates;
    this.isAnnounced = scope.plan.deduplicates;
    this.outages = scope.outages('commit');
  }

  get problem(): string | undefined {
    return this.outages.problem;
  }

  /** Brings `isUsed` up to date. It returns a promise only if the caller must wait, and that never rejects. */
  refresh(): Promise<void> | undefined {
    if (this.isUsed) return undefined;
    const ageMs = this.scope.clock.now() - this.askedAt;
    if (ageMs < KNOWLEDGE_MS / 2) return undefined;
    this.asking ??= this.ask();
    // A stage that has never stored anything goes on while Postgres is down.
    return ageMs < KNOWLEDGE_MS || this.isStoreDown ? undefined : this.asking;
  }

  /**
   * Call it after `refresh`, before a message is taken for a new one. It waits out an outage unless an earlier answer can
   * stand in and `needsStore` is false: a commit that needs Postgres gains nothing by going on without it.
   */
  confirm(needsStore: boolean): Promise<void> | undefined {
    if (this.isUsed || !this.isStoreDown || (this.hasAnswer && !needsStore)) return undefined;
    return this.outages.endure(() => this.read());
  }

  /** Call it before writing an inbox row. */
  announce(): Promise<void> | undefined {
    if (this.isAnnounced) return undefined;
    this.isUsed = true;
    this.announcement ??= this.announceOnce();
    return this.announcement;
  }

  private async ask(): Promise<void> {
    const askedAt = this.scope.clock.now();
    try {
      // One lost connection is not an outage.
      await this.read().catch(() => this.read());
    } catch {
      this.isStoreDown = true;
    }
    this.askedAt = askedAt;
    this.asking = undefined;
  }

  private async read(): Promise<void> {
    const { plan, platform } = this.scope;
    if (await platform.store.usesInbox(plan.storedName)) this.isUsed = true;
    this.isStoreDown = false;
    this.hasAnswer = true;
  }

  private async announceOnce(): Promise<void> {
    const { clock, halt, plan, platform, stage } = this.scope;
    const { ageMs, workers } = await this.outages.endure(() => platform.store.announceInboxUse(plan.storedName, stage));
    if (workers > 1 && ageMs < KNOWLEDGE_MS && !platform.store.singleConnection)
      await sleep(clock, KNOWLEDGE_MS - ageMs, halt);
    this.isAnnounced = true;
  }
}
