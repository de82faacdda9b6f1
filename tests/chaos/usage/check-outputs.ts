import { groupBy } from '../group-by.js';
import type { Report } from '../violations.js';
import { billedReports, type Evidence, itemsOf } from './evidence.js';

/** Checks that every output came, under one id and with one body, and that it agrees with the tables. */
export function checkOutputs({ heard, reports, charges, texts, statementLines }: Evidence, report: Report): void {
  /** `describe` turns a body into the form that `expected` has. */
  function compare<Body>(queue: string, expected: Iterable<string>, describe: (body: Body) => string): void {
    const missing = new Set(expected);
    const messages = heard.filter((message) => message.queue === queue);
    for (const [id, copies] of groupBy(messages, (message) => message.id)) {
      const [first = '', changed] = new Set(copies.map(({ body }) => body));
      if (changed) report('output changed', `${id} on ${queue}: ${first} then ${changed}`);
      // The same content under a second id is not missing any more, so it is reported here too.
      if (!missing.delete(describe(JSON.parse(first)))) report('wrong output', `${id} on ${queue}: ${first}`);
    }
    for (const output of missing) report('output never came', `${queue}: ${output}`);
  }

  const audited = [...reports.values()].filter(({ isAudited }) => isAudited);
  compare(
    'audit',
    audited.map(({ id }) => id),
    ({ id }: { id: string }) => id,
  );
  compare(
    'charges',
    charges.map((charge) => `${charge.report} ${charge.before} ${charge.after}`),
    ({ id, before, after }: { id: string; before: number; after: number }) => `${id} ${before} ${after}`,
  );
  compare(
    'receipts',
    texts.map((text) => `${text.report} ${text.receipt}`),
    ({ id, receipt }: { id: string; receipt: string }) => `${id} ${receipt}`,
  );
  const statements = groupBy(statementLines, ({ statement }) => statement);
  compare(
    'statements',
    [...statements.values()].map((lines) => String(lines.map(({ item }) => item).sort())),
    (items: { id: string }[]) => String(items.map(({ id }) => id).sort()),
  );
}

export function checkStatements({ reports, statementLines }: Evidence, report: Report): void {
  const items = billedReports(reports).flatMap(itemsOf);
  const accounts = new Map(items.map(({ id, account }) => [id, account]));
  for (const [id, lines] of groupBy(statementLines, ({ statement }) => statement)) {
    const mixed = new Set(lines.map(({ item }) => accounts.get(item)));
    if (mixed.size > 1) report('statement mixes accounts', `${id}: ${[...mixed].join(', ')}`);
  }
}
