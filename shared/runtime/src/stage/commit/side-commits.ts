import type { CommitContext, Envelope, Sql } from '@vetro/core';
import type { OutboxLeases } from '../../flow/outbox-leases.js';
import { outboxRow } from '../../parcels/outbox-row.js';
import type { Parcel } from '../../parcels/parcel.js';
import { numbered } from '../ordering/sequences.js';
import type { Sender } from '../publish/sender.js';
import type { StageScope } from '../scope.js';
import type { Verdicts } from './verdict.js';
import { commitContext } from './writers.js';

/** Work beside a stage's messages, which commits in a transaction of its own and then publishes by the outbox. */
export class SideCommits {
  constructor(
    private readonly scope: StageScope,
    private readonly verdicts: Verdicts,
    private readonly sender: Sender,
    private readonly outbox: Pick<OutboxLeases, 'hold' | 'sent'>,
  ) {}

  /** What the work emits goes to the next stage. */
  async transact<Result>(work: (context: CommitContext) => Promise<Result>): Promise<Result> {
    let result: Result | undefined;
    await this.dispatch(this.scope.plan.next?.name, async (sql) => {
      const emitted: Envelope[] = [];
      result = await work(commitContext(this.scope, sql, emitted));
      return this.verdicts.emitted(emitted);
    });
    return result as Result;
  }

  /** The work makes parcels for the named stage. */
  async dispatch(toStage: string | undefined, work: (sql: Sql) => Promise<Parcel[]>): Promise<void> {
    const { platform, plan, stage } = this.scope;
    const open = await platform.store.begin();
    try {
      const made = await work(open.sql);
      const parcels = plan.ordered && toStage ? await numbered(made, toStage, open.ordering) : made;
      const outbox = parcels.length > 0 ? [outboxRow(parcels, platform.tuning.leaseMs)] : [];
      const outboxIds = await open.record(stage, { outbox, failures: [], outcomes: [], resolved: [] });
      await open.commit();
      this.outbox.hold(outboxIds);
      await this.sender.send([...parcels]);
      void this.outbox.sent(outboxIds);
    } catch (error) {
      await open.rollBack();
      throw error;
    }
  }
}
