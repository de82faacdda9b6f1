import { executor, markRollbackOnly, sqlQuery, transacted } from 'vetro';
import { output } from './endpoints.js';
import { REPORT } from './keys.js';

const CHARGES = output('charges');

export const setTenant = executor({
  name: 'SetTenant',
  needs: [REPORT],
  async execute(message, { sql }) {
    const { tenant } = message.get(REPORT);
    if (tenant !== null) await sql.query("select set_config('usage.tenant', $1, true)", [tenant]);
  },
});

/** Computes the new total in JavaScript, so a lost row lock or a repeated effect breaks the account's chain of totals. */
export const addMinutes = executor({
  name: 'AddMinutes',
  needs: [REPORT],
  publishes: [CHARGES],
  async execute(message, { sql, publish }) {
    const { id, account, minutes } = message.get(REPORT);
    const { rows } = await sql.query<{ used: number }>('select used from accounts where id = $1 for update', [account]);
    const before = rows[0]?.used ?? 0;
    const after = minutes.reduce((sum, length) => sum + length, before);
    await sql.query('update accounts set used = $2 where id = $1', [account, after]);
    await sql.query('insert into charges (report, account, before, after, worker) values ($1, $2, $3, $4, $5)', [
      id,
      account,
      before,
      after,
      process.pid,
    ]);
    publish(CHARGES, { id, before, after });
  },
});

/** Inserts a bonus for every report, and rolls only that back if the report has a single phone call. */
export const grantBonus = transacted(
  { propagation: 'nested', onRollbackOnly: 'continue' },
  sqlQuery('insert into bonuses (report) values (:id)', { name: 'InsertBonus', from: REPORT }),
  executor({
    name: 'CheckBonus',
    needs: [REPORT],
    execute(message, context) {
      if (message.get(REPORT).minutes.length === 1) markRollbackOnly(context, 'Too few calls for a bonus');
    },
  }),
);

/** Fails after the report's statements have run, so that there is something to roll back. */
export const checkAccount = executor({
  name: 'CheckAccount',
  needs: [REPORT],
  execute(message) {
    const { trouble } = message.get(REPORT);
    if (trouble === 'barred') message.reject('barred', 'The account is barred');
    else if (trouble === 'flaky' && message.attempt === 1) throw new Error('The first attempt fails as planned');
  },
});
