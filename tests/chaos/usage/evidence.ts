import type { Observations } from '../scenario.js';
import type { Report } from './flow/keys.js';
import type { Call } from './flow/services.js';

export interface Charge {
  readonly report: string;
  readonly account: string;
  readonly before: number;
  readonly after: number;
  readonly tenant: string | null;
  /** The worker's process id. */
  readonly worker: number;
  readonly transaction: string;
  /** The transaction was open for at least the time from `begunAtMs` to `chargedAtMs`. */
  readonly begunAtMs: number;
  readonly chargedAtMs: number;
}

export interface JournalEntry {
  readonly kind: string;
  readonly report: string;
  readonly step: number;
  readonly sequence: number;
  readonly transaction: string;
}

export interface Tables {
  readonly accounts: readonly { id: string; used: number }[];
  readonly charges: readonly Charge[];
  readonly bonuses: readonly { report: string }[];
  readonly texts: readonly { report: string; receipt: string }[];
  /** In the order in which the rows were inserted. */
  readonly journal: readonly JournalEntry[];
  readonly items: readonly { id: string; minutes: number }[];
  readonly statementLines: readonly { statement: string; item: string }[];
  readonly failures: readonly { id: string; stage: string; kind: string; code: string; status: string }[];
}

/** What went in, and what can be seen from outside once the fleet has come to rest. */
export interface Evidence extends Tables, Observations {
  readonly reports: ReadonlyMap<string, Report>;
  /** How many times a report was sent again, as a repeat or a replay. */
  readonly resends: ReadonlyMap<string, number>;
  readonly calls: readonly Call[];
}

/** The reports that must take effect in the end. */
export const billedReports = (reports: Evidence['reports']): Report[] =>
  [...reports.values()].filter(({ trouble }) => trouble !== 'barred');

export const itemsOf = ({ id, account, minutes }: Report) =>
  minutes.map((length, index) => ({ id: `${id}/${index}`, account, minutes: length }));
