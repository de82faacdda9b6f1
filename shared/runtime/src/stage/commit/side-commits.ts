import type { CommitContext, Envelope, Sql } from '@vetro/core';
import type { Outbox } from '../../outbox/outbox.js';
import type { OutboxMessage } from '../../outbox/outbox-message.js';
import type { StageScope } from '../scope.js';
import { outboxRowsOf } from './batch-record.js';
import type { OutgoingMessages } from './outgoing.js';
import { numbered } from './sequence-numbers.js';
import { commitContext } from './writers.js';

/** Work beside a stage's messages, which commits in a transaction of its own and then publishes through the outbox. */
export class SideCommits {
  constructor(
    private readonly scope: StageScope,
    private readonly outgoing: OutgoingMessages,
    private readonly outbox: Outbox,
  ) {}

  /** What the work emits goes to the next stage. */
  async transact<Result>(work: (context: CommitContext) => Promise<Result>): Promise<Result> {
    let result: Result | undefined;
    await this.dispatch(this.scope.plan.next?.name, async (sql) => {
      const emitted: Envelope[] = [];
      result = await work(commitContext(this.scope, sql, emitted));
      return this.outgoing.emitted(emitted);
    });
    return result as Result;
  }

  /** The work makes messages for the named stage. */
  async dispatch(toStage: string | undefined, work: (sql: Sql) => Promise<OutboxMessage[]>): Promise<void> {
    const { platform, plan, stage } = this.scope;
    const { leases, publisher } = this.outbox;
    const open = await platform.store.begin({ idleMs: plan.idleTransactionMs });
    try {
      const made = await work(open.sql);
      const messages = plan.ordered && toStage ? await numbered(made, toStage, open.ordering) : made;
      const outboxIds = await open.record(stage, { outbox: outboxRowsOf(messages, this.scope) });
      await open.commit();
      leases.hold(outboxIds);
      await publisher.sendAll(stage, messages);
      void leases.sent(outboxIds);
    } catch (error) {
      await open.rollBack();
      throw error;
    }
  }
}
