import { setTimeout as sleep } from 'node:timers/promises';
import type { Database } from '../database.js';
import type { Report } from './flow/keys.js';
import { openFailureIds } from './tables.js';

/** Each replay starts a process, which would starve the fleet of a small machine if it were done more often. */
const INTERVAL_MS = 2000;

/**
 * Replays the planned failures while the faults go on. Each is first replayed with its cause still there, and must
 * stay open. The operator then fixes the cause and replays it again, except that a barred report is never fixed.
 */
export class Operator {
  /** How many replay commands have named each id, including those that failed and may have had no effect. */
  readonly replays = new Map<string, number>();
  /** The ids that a successful command has replayed. */
  readonly replayed = new Set<string>();
  private isStopped = false;

  constructor(
    private readonly reports: ReadonlyMap<string, Report>,
    private readonly database: Database,
    private readonly replay: (ids: readonly string[]) => Promise<void>,
  ) {}

  async run(): Promise<void> {
    // A round fails while Postgres is unreachable, and the next round finds the same failures.
    for (; !this.isStopped; await sleep(INTERVAL_MS)) await this.replayOpenFailures().catch(() => {});
  }

  stop(): void {
    this.isStopped = true;
  }

  private async replayOpenFailures(): Promise<void> {
    const ids = (await openFailureIds(this.database)).filter((id) => this.needsReplay(id));
    if (ids.length === 0) return;
    await this.database.rows('insert into clearances select unnest($1::text[]) on conflict do nothing', [
      ids.filter((id) => this.replayed.has(id)),
    ]);
    for (const id of ids) this.replays.set(id, (this.replays.get(id) ?? 0) + 1);
    await this.replay(ids);
    for (const id of ids) this.replayed.add(id);
  }

  /** An unplanned failure is left open for the checker to find. */
  private needsReplay(id: string): boolean {
    const trouble = this.reports.get(id)?.trouble;
    return trouble === 'barred' ? !this.replayed.has(id) : trouble === 'unlisted' || trouble === 'unapproved';
  }
}
