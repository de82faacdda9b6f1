import { groupBy } from '../group-by.js';
import type { Report } from '../violations.js';
import { billedReports, type Charge, type Evidence, itemsOf } from './evidence.js';
import { CHARGE_TRANSACTIONS } from './flow/limits.js';

/** Checks that each table has exactly the rows that the reports would leave if each of them ran alone, once. */
export function checkExactlyOnce(evidence: Evidence, report: Report): void {
  function compare(table: string, expected: readonly string[], found: readonly string[]): void {
    const copies = groupBy(found, (row) => row);
    for (const row of expected) {
      const count = copies.get(row)?.length ?? 0;
      if (count !== 1) report(count === 0 ? 'row lost' : 'row saved twice', `${table}: ${row}`);
      copies.delete(row);
    }
    for (const row of copies.keys()) report('unexpected row', `${table}: ${row}`);
  }

  const { charges, bonuses, texts, journal, items, statementLines } = evidence;
  const billed = billedReports(evidence.reports);
  const billedItems = billed.flatMap(itemsOf);
  compare(
    'charges',
    billed.map(({ id, account, minutes }) => `${id} ${account} ${minutes.reduce((sum, length) => sum + length)}`),
    charges.map((charge) => `${charge.report} ${charge.account} ${charge.after - charge.before}`),
  );
  compare(
    'bonuses',
    billed.filter(({ minutes }) => minutes.length > 1).map(({ id }) => id),
    bonuses.map((bonus) => bonus.report),
  );
  compare(
    'texts',
    billed.map(({ id }) => id),
    texts.map((text) => text.report),
  );
  compare(
    'journal',
    billed.flatMap(({ id, entries }) => [...entries, 'close'].map((kind, step) => `${id} ${step} ${kind}`)),
    journal.map((entry) => `${entry.report} ${entry.step} ${entry.kind}`),
  );
  compare(
    'items',
    billedItems.map(({ id, minutes }) => `${id} ${minutes}`),
    items.map(({ id, minutes }) => `${id} ${minutes}`),
  );
  compare(
    'statement_lines',
    billedItems.map(({ id }) => id),
    statementLines.map(({ item }) => item),
  );
}

/** Checks that each charge read the total that the one before it wrote, and that the account has the last total. */
export function checkTotals({ accounts, charges }: Evidence, report: Report): void {
  const byAccount = groupBy(charges, ({ account }) => account);
  for (const { id, used } of accounts) {
    let total = 0;
    for (const charge of (byAccount.get(id) ?? []).sort((a, b) => a.before - b.before)) {
      if (charge.before !== total) report('wrong total', `${charge.report} read ${charge.before}, not ${total}`);
      total = charge.after;
    }
    if (used !== total) report('wrong total', `${id} has ${used}, not ${total}`);
  }
}

/** The most transactions that any one worker is known to have had open at the same time. */
export function mostOpenTransactions(charges: readonly Charge[]): number {
  let most = 0;
  for (const ofWorker of groupBy(charges, ({ worker }) => worker).values()) {
    let open: Charge[] = [];
    for (const charge of ofWorker.sort((a, b) => a.begunAtMs - b.begunAtMs)) {
      open = [...open.filter(({ chargedAtMs }) => chargedAtMs > charge.begunAtMs), charge];
      most = Math.max(most, new Set(open.map(({ transaction }) => transaction)).size);
    }
  }
  return most;
}

export function checkIsolation({ reports, charges }: Evidence, report: Report): void {
  for (const { report: id, tenant } of charges) {
    const own = reports.get(id)?.tenant;
    if (tenant !== own) report('setting leaked', `${id} saw the tenant ${tenant}, not ${own}`);
  }
  for (const sharing of groupBy(charges, ({ transaction }) => transaction).values()) {
    if (sharing.length > 1) report('transaction shared', sharing.map((charge) => charge.report).join(', '));
  }
  const most = mostOpenTransactions(charges);
  if (most > CHARGE_TRANSACTIONS)
    report('too many transactions', `A worker had ${most} open; the limit is ${CHARGE_TRANSACTIONS}`);
}

/**
 * Checks that one account's writes were applied in the order they were made. Two workers may overtake each other, so
 * only the writes of one transaction are compared.
 */
export function checkWriteOrder({ reports, journal }: Evidence, report: Report): void {
  const groups = groupBy(journal, (entry) => `${entry.transaction} ${reports.get(entry.report)?.account}`);
  for (const entries of groups.values()) {
    for (const [index, entry] of entries.entries()) {
      const previous = entries[index - 1];
      if (previous && (entry.sequence - previous.sequence || entry.step - previous.step) < 0)
        report('writes reordered', `${entry.report} step ${entry.step} after ${previous.report} step ${previous.step}`);
    }
  }
}
