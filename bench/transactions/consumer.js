// One contender: Vetro from some checkout, or amqplib and a pool of ten with an inbox row for each message.
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { connect } from 'amqplib';
import pg from 'pg';

const { contender, postgres, broker, prefix } = JSON.parse(process.argv[2] ?? '');

/**
 * @param {{ query(text: string, values: unknown[]): Promise<{ rows: { cents: number }[] }> }} sql
 * @param {number} account
 */
async function debit(sql, account) {
  const { rows } = await sql.query('select cents from accounts where id = $1 for update', [account]);
  await sql.query('update accounts set cents = $2 where id = $1', [account, (rows[0]?.cents ?? 0) - 1]);
}

async function consumeByHand() {
  const pool = new pg.Pool({ connectionString: postgres, max: 10 });
  const channel = await (await connect(broker, { noDelay: true })).createChannel();
  await channel.prefetch(100);
  await channel.consume(`${prefix}debits.incoming`, async (delivery) => {
    if (!delivery) return;
    const { id, account } = JSON.parse(delivery.content.toString());
    const client = await pool.connect();
    await client.query('begin');
    const { rowCount } = await client.query('insert into seen values ($1) on conflict do nothing', [id]);
    if (rowCount) await debit(client, account);
    await client.query('commit');
    client.release();
    channel.ack(delivery);
  });
}

async function consumeWithVetro() {
  /** @type {typeof import('vetro')} */
  const { executor, flow, key, start, z } = await import(pathToFileURL(join(contender.checkout, 'dist/index.js')).href);
  const DEBIT = key('debit', z.object({ id: z.string(), account: z.int() }));
  const step = executor({
    name: 'Debit',
    needs: [DEBIT],
    execute: (message, { sql }) => debit(sql, message.get(DEBIT).account),
  });
  const debits = flow('debits', { input: DEBIT, id: (one) => one.id, partitionBy: (one) => one.account });
  const env = {
    DATABASE_URL: postgres,
    VETRO_BROKER_URL: broker,
    VETRO_PREFIX: prefix,
    VETRO_TRANSACTIONS: String(contender.transactions ?? 1),
    PORT: '0',
    LOG_LEVEL: 'error',
  };
  await start(debits.stage('operate', step), { env });
}

await (contender === 'by hand' ? consumeByHand() : consumeWithVetro());
process.send?.('started');
