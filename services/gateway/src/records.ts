import type { Admission, FlowDefinition } from '@vetro/core';
import { findSaved, planStages, type Saved, type StagePlan, type Tuning, withEventIds } from '@vetro/runtime';
import { type Database, type Failure, listFailures, postgresStore, resolveFailures } from '@vetro/store';

/** Reads what became of a flow's messages. */
export class Records {
  /** Whether every message that succeeds can be read back. */
  readonly keepsAll: boolean;
  private readonly plans: StagePlan[];
  private readonly stem: string;

  constructor(
    private readonly flow: FlowDefinition,
    private readonly tuning: Tuning,
    private readonly sql: Database,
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

  /** The id that the first stage gives a CloudEvent, whether it has already done so or not. */
  async eventId(admission: Admission): Promise<string> {
    const { flow, sql, stem, tuning } = this;
    const [named = admission] = await withEventIds([admission], { flow }, postgresStore(sql, stem), tuning.maxIdLength);
    return named.envelope.id;
  }

  async failure(id: string): Promise<Failure | undefined> {
    return (await listFailures(this.sql, this.stem, { ids: [id] }, 1))[0];
  }

  async resolveFailures(id: string, stage: string): Promise<void> {
    await resolveFailures(this.sql, this.stem, [id], [stage]);
  }
}
