import { executor, sqlQuery, writer } from 'vetro';
import { output } from './endpoints.js';
import { RECEIPT, REPORT, SEQUENCE } from './keys.js';

const RECEIPTS = output('receipts');

const texts = writer('texts', (rows: { report: string; receipt: string; clearance: string | null }[], { sql }) =>
  sql.query('insert into texts select * from json_populate_recordset(null::texts, $1::text::json)', [
    JSON.stringify(rows),
  ]),
);

/** The row of an unlisted report breaks a foreign key, which fails the whole batch after its texts have been sent. */
export const saveText = executor({
  name: 'SaveText',
  needs: [REPORT, RECEIPT],
  execute(message, { write }) {
    const { id, trouble } = message.get(REPORT);
    write(texts, { report: id, receipt: message.get(RECEIPT), clearance: trouble === 'unlisted' ? id : null });
  },
});

/** Rejects a report that earlier stages have committed, so its replay has to pass them without a second effect. */
export const checkApproval = executor({
  name: 'CheckApproval',
  needs: [REPORT],
  async execute(message, { read }) {
    const { id, trouble } = message.get(REPORT);
    if (trouble !== 'unapproved') return;
    const { rows } = await read.query('select report from clearances where report = $1', [id]);
    if (rows.length === 0) message.reject('unapproved', 'An operator must approve the report');
  },
});

const journalWriter = (kind: string) =>
  writer(kind, (entries: { report: string; step: number; sequence: number }[], { sql }) =>
    sql.query(
      `insert into journal (kind, report, step, sequence)
       select $1, * from json_to_recordset($2::text::json) as entry (report text, step int, sequence int)`,
      [kind, JSON.stringify(entries)],
    ),
  );
const JOURNAL_WRITERS = { debit: journalWriter('debit'), credit: journalWriter('credit') };

let executions = 0;

/** Each report calls the two writers in its own order. The journal numbers its rows in the order they are applied. */
export const writeEntries = executor({
  name: 'WriteEntries',
  needs: [REPORT, RECEIPT],
  gives: [SEQUENCE],
  publishes: [RECEIPTS],
  execute(message, { write, publish }) {
    const { id, entries } = message.get(REPORT);
    const sequence = executions++;
    message.set(SEQUENCE, sequence);
    for (const [step, kind] of entries.entries()) write(JOURNAL_WRITERS[kind], { report: id, step, sequence });
    publish(RECEIPTS, { id, receipt: message.get(RECEIPT) });
  },
});

export const closeEntries = sqlQuery(
  "insert into journal (kind, report, step, sequence) values ('close', :id, :step, :sequence)",
  {
    name: 'CloseEntries',
    from: REPORT,
    needs: [SEQUENCE],
    batch: 'messages',
    params: { step: (message) => message.get(REPORT).entries.length, sequence: (message) => message.get(SEQUENCE) },
  },
);
