import type { FlowDefinition, Sql } from '@vetro/core';
import { findSaved, planStages, type Saved, type StagePlan, type Tuning } from '@vetro/runtime';
import { type Failure, listFailures, resolveFailures } from '@vetro/store';

/** Reads what became of a flow's messages. */
export class Records {
  /** Whether every message that succeeds can be read back. */
  readonly keepsAll: boolean;
  private readonly plans: StagePlan[];
  private readonly stem: string;

  constructor(
    flow: FlowDefinition,
    tuning: Tuning,
    private readonly sql: Sql,
  ) {
    this.stem = tuning.prefix + flow.name;
    this.plans = planStages(flow, tuning).filter(
      ({ place, guarded }) => place === 'answering' || (place === 'before' && guarded),
    );
    this.keepsAll = this.plans.at(-1)?.guarded === true;
  }

  async saved(id: string): Promise<Saved | undefined> {
    const saved = await findSaved(this.plans, this.sql, id);
    // Having passed an earlier stage says nothing yet, unless the flow ended there.
    return saved?.isFinal ? saved : undefined;
  }

  async failure(id: string): Promise<Failure | undefined> {
    return (await listFailures(this.sql, this.stem, { ids: [id] }, 1))[0];
  }

  async resolveFailures(id: string, stage: string): Promise<void> {
    await resolveFailures(this.sql, this.stem, [id], [stage]);
  }
}
