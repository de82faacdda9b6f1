import { groupBy } from '../group-by.js';
import type { Report } from '../violations.js';
import type { Evidence } from './evidence.js';

/** The failure that each kind of trouble must be stored as. */
const PLANNED_FAILURES: Readonly<Record<string, string>> = {
  barred: 'rejected at charge: barred',
  unlisted: 'dead at confirm: fault',
  unapproved: 'rejected at record: unapproved',
};

/** The stage at which each kind of trouble spends attempts. */
const PLANNED_RETRIES: Readonly<Record<string, string>> = { flaky: 'charge', unlisted: 'confirm' };

export function checkFailures({ reports, failures, heard }: Evidence, report: Report): void {
  const plannedFor = (id: string) => PLANNED_FAILURES[reports.get(id)?.trouble ?? ''];
  for (const { id, kind, stage, code } of failures) {
    const failure = `${kind} at ${stage}: ${code}`;
    if (failure !== plannedFor(id)) report('unplanned failure', `${id} was ${failure}`);
  }

  const announcements = heard.filter(({ queue }) => queue === 'rejected' || queue === 'dead');
  const announced = new Set(announcements.map(({ queue, body }) => `${queue} ${JSON.parse(body).id}`));
  const stored = groupBy(failures, ({ id }) => id);
  for (const { id, trouble } of reports.values()) {
    if (!plannedFor(id)) continue;
    const rows = stored.get(id) ?? [];
    const isOpen = rows.some(({ status }) => status === 'open');
    if (rows.length === 0) report('failure not stored', id);
    else if (!announced.has(`${rows[0]?.kind} ${id}`)) report('failure never announced', id);
    else if (trouble === 'barred' && !isOpen) report('failure closed without effect', id);
    else if (trouble !== 'barred' && isOpen) report('failure left open', id);
  }
}

export function checkAttempts({ reports, retries }: Evidence, report: Report): void {
  for (const { id, stage, reason } of retries) {
    // While Vetro's tables are locked, a waiting transaction keeps its account's row locked. If the flow's own
    // statement then times out on that row, Postgres is healthy, so the delivery rules make it the message's fault.
    if (stage === 'charge' && reason.includes('lock timeout')) continue;
    if (stage !== PLANNED_RETRIES[reports.get(id)?.trouble ?? ''])
      report('attempt spent', `${id} at ${stage}: ${reason}`);
  }
}
