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
  /** The calls that one more delivery of the message makes. */
  readonly perFault: number;
  /** Repeats and replays. Each can add a call once a fault has emptied Redis. */
  readonly resends: number;
  /** Set where every copy of the message makes the call, because nothing records that it was made. */
  readonly sentAtMs?: number | undefined;
}

/** The calls that must be in the log, by service and subject. */
function allowancesOf(evidence: Evidence): Map<string, Allowance> {
  const allowances = new Map<string, Allowance>();
  const resendsOf = (id: string): number => evidence.resends.get(id) ?? 0;
  const single = { planned: 1, perFault: 1 };
  for (const [device, sharing] of groupBy(evidence.reports.values(), ({ device }) => device)) {
    const sends = sharing.reduce((count, { id }) => count + 1 + resendsOf(id), 0);
    allowances.set(`register ${device}`, { ...single, resends: sends - 1 });
  }
  for (const { id, trouble } of billedReports(evidence.reports)) {
    const resends = resendsOf(id);
    const sentAtMs = evidence.sentAtMs?.get(id);
    // An unlisted report fails after its call, so each attempt of each delivery makes a call.
    const failing = { planned: CONFIRM_ATTEMPTS * (1 + resends), perFault: CONFIRM_ATTEMPTS, sentAtMs };
    allowances.set(`text ${id}`, { ...(trouble === 'unlisted' ? failing : single), resends });
    allowances.set(`notify ${id}`, { ...single, resends: 0, sentAtMs });
  }
  return allowances;
}

/** Checks that each outside call was made, and was repeated no more often than the faults at that time can explain. */
export function checkCalls(evidence: Evidence, report: Report): void {
  const logged = groupBy(evidence.calls, ({ service, subject }) => `${service} ${subject}`);
  for (const [name, { planned, perFault, resends, sentAtMs }] of allowancesOf(evidence)) {
    const calls = logged.get(name) ?? [];
    logged.delete(name);
    if (calls.length === 0) report('call never made', name);
    if (calls.length <= planned) continue;
    const faults = disturbancesAround(evidence.timeline, calls, sentAtMs);
    const limit = planned + perFault * Math.min(faults, MOST_INTERRUPTIONS + resends);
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
