// Bills phone usage. The flow uses the building blocks that the order pipeline does not, through the public API only.

import {
  aggregate,
  choice,
  flow,
  idempotent,
  otherwise,
  publish,
  split,
  sqlQuery,
  strategies,
  transacted,
  when,
} from 'vetro';
import { addMinutes, checkAccount, grantBonus, setTenant } from './charge.js';
import { output, SOURCES } from './endpoints.js';
import { ITEM, ITEMS, REPORT } from './keys.js';
import { CHARGE_TRANSACTIONS, CONFIRM_ATTEMPTS } from './limits.js';
import { checkApproval, closeEntries, saveText, writeEntries } from './record.js';
import { notifyOwner, registerDevice, sendText } from './services.js';
import { TABLES } from './tables.js';

export default flow('usage', {
  input: REPORT,
  id: (report) => report.id,
  partitionBy: (report) => report.account,
  sources: SOURCES,
  migrations: [{ version: 1, name: 'usage', sql: TABLES }],
})
  .stage(
    'screen',
    idempotent({ id: (message) => message.get(REPORT).device, steps: [registerDevice] }),
    // The stage stores nothing, so this output and the message to the next stage are published without the outbox.
    choice(
      'Audit',
      when('audited', REPORT, (report) => report.isAudited, publish(REPORT, output('audit'))),
      otherwise(),
    ),
  )
  .stage(
    'charge',
    { transactions: CHARGE_TRANSACTIONS, retry: { attempts: 20, delayMs: 200, maxDelayMs: 2000 } },
    setTenant,
    transacted(addMinutes, grantBonus),
    checkAccount,
  )
  .stage('confirm', { retry: { attempts: CONFIRM_ATTEMPTS, delayMs: 200 } }, sendText, saveText)
  .stage('record', checkApproval, writeEntries, closeEntries)
  .afterwards([REPORT])
  .stage(
    'itemize',
    notifyOwner,
    split({
      from: REPORT,
      into: ITEM,
      keep: [],
      by: ({ id, account, minutes }) => minutes.map((length, at) => ({ id: `${id}/${at}`, account, minutes: length })),
    }),
  )
  .stage(
    'summarize',
    sqlQuery('insert into items (id, minutes) values (:id, :minutes)', { from: ITEM, batch: 'messages' }),
    aggregate({
      from: ITEM,
      into: ITEMS,
      correlateBy: (message) => message.get(ITEM).account,
      strategy: strategies.list(),
      completionSize: 8,
      completionTimeoutMs: 2000,
    }),
    sqlQuery('insert into statement_lines (statement, item) values (:statement, :id)', {
      from: ITEMS,
      batch: 'elements',
      params: { statement: (message) => message.id },
    }),
    publish(ITEMS, output('statements')),
  );
