import { groupBy } from '../group-by.js';
import { disturbancesAround, timesOf } from '../timeline.js';
import type { Report } from '../violations.js';
import { billedReports, type Evidence } from './evidence.js';
import { CONFIRM_ATTEMPTS } from './flow/limits.js';

/** However dense the faults are, more of them than this are not expected to interrupt one execution after another. */
const MOST_INTERRUPTIONS = 4;

interface Allowance {
  /** The most calls that a run without faults makes. */
  readonly planned: number;
  /** Repeats and replays. Each can add a call once a fault has emptied Redis. */
  readonly resends: number;
}

/** The calls that must be in the log, by service and subject. */
function allowancesOf({ reports, resends }: Evidence): Map<string, Allowance> {
  const allowances = new Map<string, Allowance>();
  const resendsOf = (id: string): number => resends.get(id) ?? 0;
  for (const [device, sharing] of groupBy(reports.values(), ({ device }) => device)) {
    const sends = sharing.reduce((count, { id }) => count + 1 + resendsOf(id), 0);
    allowances.set(`register ${device}`, { planned: 1, resends: sends - 1 });
  }
  for (const { id, trouble } of billedReports(reports)) {
    // An unlisted report fails after its call, so each of its own attempts makes a call.
    const planned = trouble === 'unlisted' ? CONFIRM_ATTEMPTS * (1 + resendsOf(id)) : 1;
    allowances.set(`text ${id}`, { planned, resends: resendsOf(id) });
    allowances.set(`notify ${id}`, { planned: 1, resends: 0 });
  }
  return allowances;
}

/** Checks that each outside call was made, and was repeated no more often than the faults at that time can explain. */
export function checkCalls(evidence: Evidence, report: Report): void {
  const logged = groupBy(evidence.calls, ({ service, subject }) => `${service} ${subject}`);
  for (const [name, { planned, resends }] of allowancesOf(evidence)) {
    const calls = logged.get(name) ?? [];
    logged.delete(name);
    if (calls.length === 0) report('call never made', name);
    if (calls.length <= planned) continue;
    const limit = planned + Math.min(disturbancesAround(evidence.timeline, calls), MOST_INTERRUPTIONS + resends);
    if (calls.length > limit)
      report('call repeated', `${name} was called ${calls.length} times, and the limit is ${limit}: ${timesOf(calls)}`);
  }
  for (const name of logged.keys()) report('unexpected call', name);
}

export function checkReceipts({ calls, texts }: Evidence, report: Report): void {
  const subjects = new Map(
    calls.filter(({ service }) => service === 'text').map((call) => [call.receipt, call.subject]),
  );
  for (const text of texts) {
    if (subjects.get(text.receipt) !== text.report) report('receipt of no call', `${text.report}: ${text.receipt}`);
  }
}
