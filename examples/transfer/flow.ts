import { type AnyFlow, executor, flow, folderSource, key, sqlQuery, transacted, z } from 'vetro';

const DEBIT_LIMIT = 100;

const Transaction = z.object({
  transfer: z.object({ sender: z.string(), receiver: z.string(), amount: z.number().int().positive() }),
});
const TRANSACTION = key('transaction', Transaction);
const RECEIVERS = key('receivers', z.number());

const credit = sqlQuery(
  'update accounts set balance = balance + :${body.transfer.amount} where name = :${body.transfer.receiver}',
  { name: 'Credit', from: TRANSACTION, updateCount: RECEIVERS },
);

const debit = executor({
  name: 'Debit',
  needs: [TRANSACTION, RECEIVERS],
  async execute(message, { sql }) {
    const { sender, receiver, amount } = message.get(TRANSACTION).transfer;
    if (message.get(RECEIVERS) === 0) return message.reject('unknown_account', `No account is named ${receiver}`);
    if (amount > DEBIT_LIMIT) return message.reject('over_limit', `The debit limit is ${DEBIT_LIMIT}`);
    const { rows } = await sql.query<{ balance: number }>(
      'update accounts set balance = balance - $1 where name = $2 returning balance',
      [amount, sender],
    );
    if (!rows[0]) message.reject('unknown_account', `No account is named ${sender}`);
    else if (rows[0].balance < 0) message.reject('not_enough', 'Not enough in account');
  },
});

const accounts = {
  version: 1,
  name: 'accounts',
  sql: `create table accounts (name text primary key, balance int not null);
        insert into accounts values ('savings', 2000), ('spending', 100)`,
};

export function transfers(folder: string): AnyFlow {
  return flow('transfers', {
    input: TRANSACTION,
    migrations: [accounts],
    sources: [folderSource(folder, { each: 'file', schema: Transaction, settleMs: 100, delayMs: 100 })],
  }).stage('operate', transacted(credit, debit));
}
