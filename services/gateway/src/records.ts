import { type FlowDefinition, JSON_TYPE, publicJsonOfSlice, type Reply, type Sql } from '@vetro/core';
import { planStages, type StagePlan, type Tuning } from '@vetro/runtime';
import { type Failure, findInbox, listFailures, resolveFailures } from '@vetro/store';

/** What the first commit under an id left. */
export interface Saved {
  readonly fingerprint: string;
  readonly reply: Reply | undefined;
}

interface InboxResult {
  readonly slices?: [string, string][];
  readonly stopped?: boolean;
  readonly reply?: Reply;
}

const replyOf = (slice: string): Reply => ({ body: `t${publicJsonOfSlice(slice)}`, contentType: JSON_TYPE });

/** Reads what became of a flow's messages. */
export class Records {
  /** Whether every message that succeeds can be read back. */
  readonly keepsAll: boolean;
  private readonly plans: StagePlan[];
  private readonly stem: string;

  constructor(
    private readonly flow: FlowDefinition,
    tuning: Tuning,
    private readonly sql: Sql,
  ) {
    this.stem = tuning.prefix + flow.name;
    this.plans = planStages(flow, tuning)
      .filter(({ place, guarded }) => place === 'answering' || (place === 'before' && guarded))
      .reverse();
    this.keepsAll = this.plans[0]?.guarded === true;
  }

  async saved(id: string): Promise<Saved | undefined> {
    for (const { inboxTable, stage, place } of this.plans) {
      if (inboxTable) {
        const [row] = place === 'answering' ? await inboxTable.find([id], this.sql) : [];
        if (row) return { fingerprint: row.fingerprint, reply: replyOf(row.text) };
        continue;
      }
      const [entry] = await findInbox(this.sql, this.stem, stage.name, [id]);
      if (!entry) continue;
      const { slices = [], stopped, reply } = JSON.parse(entry.result) as InboxResult;
      // Having passed an earlier stage says nothing yet, unless the flow ended there.
      if (place !== 'answering' && !stopped) continue;
      const output = slices.find(([name]) => name === this.flow.options.output?.name)?.[1];
      return { fingerprint: entry.fingerprint, reply: reply ?? (output === undefined ? undefined : replyOf(output)) };
    }
    return undefined;
  }

  async failure(id: string): Promise<Failure | undefined> {
    return (await listFailures(this.sql, this.stem, { ids: [id] }, 1))[0];
  }

  resolveFailures(id: string): Promise<void> {
    return resolveFailures(this.sql, this.stem, [id]);
  }
}
