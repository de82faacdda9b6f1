import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, it } from 'vitest';
import { notesFlow } from './notes.js';
import { post, project, SLOW_MS } from './project.js';

const { folder, save, run, start } = project();
const lines = (...bodies) => bodies.map((body) => JSON.stringify(body)).join('\n');
const order = (orderId, customerId = 'c-1', quantity = 2) => ({
  orderId,
  customerId,
  items: [{ productId: 'p-1', quantity }],
});

async function dryRun(options, ...bodies) {
  const { code, stdout, stderr } = await run(`run --dry-run - --json ${options}`.trim(), { input: lines(...bodies) });
  expect([code, stderr]).toEqual([0, '']);
  return stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

it('checks flows and settings together, and exits 2', async () => {
  save('typo.yaml', 'id: a\nsteps:\n  - ValidateOrder\n  - EnrichOrders\n');
  save('throws.ts', "type A = 1;\n\nthrow new Error('no key file');");
  const env = { PORT: 'x', ORDERS_UNKNOWN_PRODUCT: 'drop' };
  const { code, stderr } = await run('check --flow typo.yaml --flow throws.ts --flow gone.xml', { env });
  expect(code).toBe(2);
  expect(stderr.split('\n')).toEqual([
    "typo.yaml:4:5: There is no executor 'EnrichOrders'. Did you mean 'EnrichOrder'?",
    'throws.ts:3:7: no key file',
    'gone.xml: there is no such file',
    expect.stringMatching(/^ORDERS_UNKNOWN_PRODUCT: /),
    expect.stringMatching(/^PORT: /),
    '',
    '5 problems',
    '',
  ]);
  expect(await run('run --stages enrch')).toMatchObject({ code: 2, stderr: expect.stringContaining("mean 'enrich'") });
  expect(await run('check')).toMatchObject({ code: 0, stdout: expect.stringContaining('validate > enrich') });
});

it('dry-runs orders with no store, and makes none', { timeout: SLOW_MS }, async () => {
  const { stdout } = await run('run --dry-run - --sample', {
    input: `${lines(order('a'), order('b', 'nobody'))}\n{"x`,
  });
  expect(stdout).toMatch(/transform +adds total = "\d+\.\d\d"/);
  expect(stdout).toMatch(/would publish to orders\.(priority|standard): {"id":"a"/);
  expect(stdout).toMatch(/enrich +is rejected to orders.rejected \(unknown_customer\)/);
  expect(stdout).toContain('3 messages, 1 passed, 2 rejected.');
  expect(existsSync(join(folder, '.vetro'))).toBe(false);
});

describe('one process with an XML flow and a TypeScript flow', () => {
  let worker;
  beforeAll(async () => {
    const steps = ['ValidateOrder', 'EnrichOrder', 'TransformOrder', 'RouteOrder', 'ProcessOrder'];
    const elements = steps.map((name) => `<className>com.example.order.executor.${name}</className>`).join('');
    save('orders.xml', `<flow xmlns="FlowSchema" id="orderProcessingFlow"><steps>${elements}</steps></flow>`);
    save('node_modules/shout/index.js', 'exports.shout = (text) => text.toUpperCase() + __dirname.slice(-6);');
    save(
      'lib/where.ts',
      'export const url: string = import.meta.url;\n\nexport const stack = () => new Error().stack;',
    );
    const imports = "import { shout } from 'shout'; import { url, stack } from './lib/where.js';";
    const where = "executor({ name: 'Where', gives: [PATH], execute: (m) => m.set(PATH, [url, stack(), shout('a')]) })";
    save('notes.ts', notesFlow(`.stage('where', ${where})`, imports));
    worker = await start('run --flow orders.xml --flow notes.ts --sample');
  }, SLOW_MS);

  it('prints a curl line that gives a priced order', async () => {
    const [, url, body] = await worker.until('the curl line', () => /curl (\S+) .*-d '(.*)'/.exec(worker.stdout));
    expect(await post(url, JSON.parse(body))).toMatchObject({ status: 201, body: { customerId: 'c-1', warnings: [] } });
  });

  it("points import.meta.url and stack traces at the user's source, and loads their packages", async () => {
    const { body } = await post(`${worker.url}/api/notes`, { id: 'n' });
    expect(body).toEqual([
      pathToFileURL(join(folder, 'lib/where.ts')).href,
      expect.stringMatching(/lib\/where\.ts:3:/),
      'A/shout',
    ]);
  });

  it('dry-runs against the real catalogue and orders, and saves nothing', async () => {
    await post(`${worker.url}/api/orders`, order('real'));
    const traces = await dryRun('', order('dry'), order('real'), order('real', 'c-1', 3));
    expect(traces.map(({ outcome }) => outcome)).toEqual(['passed', 'duplicate', 'rejected']);
    expect((await post(`${worker.url}/api/orders`, order('dry'))).status).toBe(201);
  });

  it('lets no statement of a dry run commit', async () => {
    const sql = (name, ...texts) =>
      `executor({ name: '${name}', isInterested: (m) => m.id === '${name}', async execute(m, { sql }) {
        for (const text of ${JSON.stringify(texts)}) await sql.query(text); } })`;
    const insert = "insert into notes values ('leak', '')";
    const steps = [
      sql('plain', insert, 'commit'),
      sql('chained', insert, '/* ! */ commit and chain'),
      sql('count', "update notes set path = '' where id = 'leak'"),
    ];
    save('sql.ts', notesFlow(`.stage('sql', mark('x'), ${steps})`));
    const traces = await dryRun('--flow sql.ts', { id: 'plain' }, { id: 'chained' }, { id: 'count' });
    expect(traces.map(({ outcome, stages }) => [outcome, stages[0].writes[0]])).toEqual([
      ['failed', { verb: 'insert', table: 'notes', rows: 1 }],
      ['failed', { verb: 'insert', table: 'notes', rows: 1 }],
      ['passed', { verb: 'update', table: 'notes', rows: 0 }],
    ]);
  });

  it('stops a dry run at a call, unless its host is allowed', async () => {
    let calls = 0;
    const server = createServer((_, response) => response.end(String(++calls)));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const address = `127.0.0.1:${server.address().port}`;
    const call = `executor({ name: 'Call', gives: [PATH], execute: async (m) => m.set(PATH, [await (await fetch('http://${address}')).text()]) })`;
    save('call.ts', notesFlow(`.stage('call', ${call})`));
    try {
      const stopped = await dryRun('--flow call.ts', { id: 'c' }, { id: 'd' });
      const ending = { kind: 'unknown', code: 'call', reason: address };
      expect([calls, ...stopped.map(({ stages }) => stages[0].ending)]).toEqual([0, ending, ending]);
      const [allowed] = await dryRun(`--flow call.ts --allow-calls ${address}`, { id: 'c' });
      expect(allowed.stages[0]).toMatchObject({ adds: { path: ['1'] }, next: 'save' });
    } finally {
      server.close();
    }
  });
});
