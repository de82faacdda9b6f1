import { eventually } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { post, project, SLOW_MS } from './project.js';

const { save, run, start } = project();

const SHOP = `
import { executor, flow, idempotent, key, Outage, sqlQuery, z } from 'vetro';

const SALE = key('sale', z.object({ id: z.string(), zip: z.string() }));
const ship = executor({
  name: 'Ship',
  needs: [SALE],
  async execute(message, { sql }) {
    const { zip } = message.get(SALE);
    if (zip === 'down') throw new Outage('the carrier does not answer');
    if (zip === 'bad') return message.reject('bad_zip', 'No such postcode');
    await sql.query('insert into shipped values ($1)', [message.id]);
  },
});
const migrations = [{ version: 1, name: 'tables', sql: 'create table charged (id text primary key); create table shipped (id text)' }];

export default flow('shop', { input: SALE, id: (sale) => sale.id, migrations })
  .stage('accept', idempotent())
  .stage('charge', sqlQuery('insert into charged values (:id)', { from: SALE }))
  .stage('ship', { transactions: 4 }, ship);
`;

async function vetro(line: string, input?: string) {
  const { code, stdout, stderr } = await run(`${line} --flow shop.mjs`, { input });
  return { code, text: stdout + stderr };
}
const failures = async () => JSON.parse((await vetro('failures list --all --json')).text);

it('shows which stages deduplicate, and lets an operator edit a failure and give up on a stuck message', {
  timeout: SLOW_MS,
}, async () => {
  save('shop.mjs', SHOP);
  expect((await vetro('check')).text).toContain('Stages that deduplicate: charge, and any');
  expect((await vetro('graph')).text).toMatch(/accept\n.*charge \(deduplicates\).*ship \(transactions: 4\)/s);

  const { url } = await start('run --flow shop.mjs');
  expect(await post(`${url}/api/shop`, { id: 's-1', zip: 'bad' })).toMatchObject({ status: 422 });
  const edit = await vetro('failures replay s-1 --body -', '{"id":"s-1","zip":"1234"}');
  expect(edit).toEqual({ code: 0, text: expect.stringContaining('will not write or publish again: charge.') });
  await eventually(async () => expect(await failures()).toMatchObject([{ id: 's-1', status: 'resolved' }]));

  await post(`${url}/api/shop`, { id: 's-3', zip: 'bad' });
  const renamed = await vetro('failures replay s-3 --body -', '{"id":"s-4","zip":"1234"}');
  expect(renamed.text).toContain('another id, "s-4", so it runs as a new message');

  expect(await vetro('failures dead-letter s-2')).toEqual({
    code: 1,
    text: expect.stringContaining('No worker reports'),
  });
  await post(`${url}/api/shop`, { id: 's-2', zip: 'down' }, { prefer: 'respond-async' });
  await eventually(async () =>
    expect((await vetro('status')).text).toMatch(/s-2 +ship +\d+ +the carrier does not answer/),
  );
  expect((await vetro('failures dead-letter s-2')).code).toBe(0);
  await eventually(async () =>
    expect((await failures())[0]).toMatchObject({ id: 's-2', code: 'stuck', status: 'open' }),
  );
});

const TIMERS = `
import { destination, executor, flow, key, Rejection, z } from 'vetro';

const MAIL = destination('mail');
const forget = executor({
  name: 'Forget',
  publishes: [MAIL],
  execute({ id }, { publish }) {
    if (id === 'late') setTimeout(() => publish(MAIL, id), 200);
    if (id === 'returned') return new Rejection('unwanted', 'It was returned, not thrown');
    if (id === 'broken') setTimeout(() => { throw new Error('a bug elsewhere'); }, 200);
  },
});
export default flow('timers', { input: key('in', z.object({ id: z.string() })), id: ({ id }) => id }).stage('a', forget);
`;

it('names a message that publishes from a timer and goes on, but ends on any other uncaught error', {
  timeout: SLOW_MS,
}, async () => {
  save('timers.mjs', TIMERS);
  const worker = await start('run --flow timers.mjs', { env: { VETRO_DATA_DIR: 'timers' } });
  const send = (id: string) => post(`${worker.url}/api/timers`, { id });
  await send('late');
  const line = await worker.until('the late call', () => worker.logs.find(({ code }) => code === 'VETRO-TIMERS-032'));
  expect(line).toMatchObject({ messageId: 'late', stage: 'a' });
  expect(await send('returned')).toMatchObject({ status: 422, body: { code: 'unwanted' } });
  await send('broken');
  await eventually(() => expect(worker.child.exitCode).toBe(1));
});
