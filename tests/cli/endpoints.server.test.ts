import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import {
  createDatabase,
  describeWith,
  describeWithProgram,
  eventually,
  startProxy,
  uniquePrefix,
} from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { launchBrowser } from '../console/browser.js';
import { openOutsider } from '../fleet/outsider.js';
import { runCommand, startWorker } from '../support/command.js';

const prefix = uniquePrefix();
const [TOPIC, QUEUE, LEDGER] = ['readings', 'old', 'ledger'].map((name) => prefix + name);
const flowText = (topic) => `
import { broker, dependency, destination, flow, key, publish, queueSource, topicSource, z } from 'vetro';
const MARKER = dependency('marker', { start: () => 0xff });
const marked = {
  name: 'marked',
  uses: [MARKER],
  encode: ({ level }, { use }) => Buffer.of(use(MARKER), level),
  async decode(bytes, { use }) {
    if (bytes[0] !== use(MARKER)) throw new Error('The marker is missing');
    return { level: bytes[1] };
  },
};
const READING = key('reading', z.object({ level: z.number().max(100) }));
const EVENTS = broker('events');
const sources = [
  topicSource('${topic}', { name: 'readings', broker: EVENTS, format: marked }),
  queueSource('${QUEUE}', { name: 'old', broker: broker('oldShop') }),
];
const LEDGER = destination('ledger', { topic: '${LEDGER}', broker: EVENTS, format: marked, key: () => 'k' });
export default flow('meters', { input: READING, sources }).stage('route', publish(READING, LEDGER));`;

describeWith(['postgres', 'kafka', 'rabbitmq'], 'operating a flow that reads two brokers', (urls) => {
  const cwd = mkdtempSync(join(tmpdir(), 'vetro-endpoints-'));
  let database;
  let kafka;
  let rabbit;
  let proxy;
  let env;
  let worker;

  const vetro = (args, options = {}) => runCommand([...args, '--flow', 'flow.ts'], { cwd, env, ...options });
  const read = async (path) => (await fetch(`${worker.url}/console/api/flows/meters/${path}`)).json();
  const metrics = async () => (await fetch(`${worker.url}/metrics`)).text();
  const sent = (count) => eventually(async () => expect(await kafka.count([LEDGER])).toBe(count));

  beforeAll(async () => {
    writeFileSync(join(cwd, 'flow.ts'), flowText(TOPIC));
    [database, kafka, rabbit, proxy] = await Promise.all([
      createDatabase(),
      openOutsider(urls.kafka, 1),
      openOutsider(urls.rabbitmq),
      startProxy(urls.rabbitmq),
    ]);
    await Promise.all([kafka.create([TOPIC, LEDGER]), rabbit.create([QUEUE])]);
    await kafka.publish(TOPIC, [Buffer.of(0xff, 7), Buffer.of(0xff, 200), Buffer.of(0xff, 201)]);
    await rabbit.publish(QUEUE, [{ level: 1 }, { level: 2 }]);
    env = {
      DATABASE_URL: database.url,
      VETRO_PREFIX: prefix,
      EVENTS_BROKER_URL: urls.kafka,
      OLD_SHOP_BROKER_URL: proxy.url,
    };
  });
  afterAll(async () => {
    await worker?.stop();
    await Promise.all([kafka?.close([TOPIC, LEDGER]), rabbit?.close([QUEUE]), proxy?.close(), database?.drop()]);
    rmSync(cwd, { recursive: true });
  });

  it('has check name a missing URL and one of the wrong system, and show no password', async () => {
    const { code, stdout } = await vetro(['check', '--json'], { env: { EVENTS_BROKER_URL: 'amqp://me:secret@mq' } });
    expect([code, ...JSON.parse(stdout).problems]).toEqual([
      2,
      expect.stringContaining("The source 'readings' needs Kafka. Set EVENTS_BROKER_URL"),
      expect.stringContaining("The broker 'oldShop' needs OLD_SHOP_BROKER_URL"),
      expect.stringContaining("The destination 'ledger' needs Kafka"),
    ]);
    expect(stdout).not.toContain('secret');
  });

  it('has a dry run encode its outputs, with no broker', async () => {
    const { stdout } = await vetro(['run', '--dry-run', '-'], {
      env: { DATABASE_URL: database.url },
      input: '{"level":7}',
    });
    expect(stdout).toContain(
      `would publish to topic ${LEDGER} on events, key "k", type "meters.ledger": "base64:/wc="`,
    );
  });

  it("counts each source's backlog in the first stage's, and keeps the rest while one broker is down", async () => {
    expect(JSON.parse((await vetro(['status', '--json'])).stdout)).toMatchObject([
      {
        backlog: 5,
        sources: [
          { name: 'readings', backlog: 3 },
          { name: 'old', backlog: 2 },
        ],
      },
    ]);
    proxy.cut();
    const { code, stdout } = await vetro(['status']);
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/route +0 +3 .*readings +3 +topic .*old +\? +queue \S+ on oldShop: \w/s),
    ]);

    worker = await startWorker(['run', '--flow', 'flow.ts', '--stages', 'console'], { cwd, env });
    const flow = `flow="${prefix}meters"`;
    await eventually(async () =>
      expect((await metrics()).split('\n')).toEqual(
        expect.arrayContaining([
          `vetro_backlog_messages{${flow},stage="route"} 3`,
          `vetro_source_backlog_messages{${flow},source="readings"} 3`,
          `vetro_source_readable{${flow},source="old"} 0`,
        ]),
      ),
    );
    proxy.restore();
    await worker.stop();
  });

  it("shows a failure's origin and bytes, and takes an edit in JSON", async () => {
    worker = await startWorker(['run', '--flow', 'flow.ts'], { cwd, env });
    await sent(3);
    await eventually(async () => expect((await read('failures')).rows).toHaveLength(2));
    const { rows } = await read('failures');
    const { id } = (await Promise.all(rows.map(({ ref }) => read(`failure?ref=${ref}`)))).find(
      ({ origin }) => origin.offset === 1,
    );
    const { stdout } = await vetro(['failures', 'show', id]);
    expect(stdout).toContain(`origin    name: ${TOPIC}\norigin    partition: 0\norigin    offset: 1\n`);
    expect(stdout).toMatch(/\n0000 {2}ff c8 +\.\.\n\nDecoded, as JSON:\n\{"level":200\}/);
    const replay = (input) => vetro(['failures', 'replay', id, '--body', '-'], { input });
    expect((await replay(Buffer.of(0xff, 101))).stderr).toContain('--body: level: Too big');
    expect((await replay('{"level":100}')).stdout).toContain('Replayed 1 failure');
    await sent(4);
  });

  describeWithProgram('chromium', 'in Chromium', (chromium) =>
    it('shows the sources and destinations, and edits a failure that came through a format', async () => {
      const browser = await launchBrowser(chromium);
      try {
        const page = await browser.newPage();
        const see = (text) => page.locator('main').getByText(text).first().waitFor();
        await page.goto(`${worker.url}/#/meters/flow`);
        await see(`Reads topic ${TOPIC} on events (marked), backlog 0`);
        await see(`Publishes to topic ${LEDGER} on events (marked)`);
        await page.goto(`${worker.url}/#/meters/failures?ref=${(await read('failures')).rows[0].ref}`);
        await see('ff c9');
        await page.getByLabel('Origin').getByText(TOPIC).waitFor();
        const editor = page.locator('textarea');
        await editor.fill((await editor.inputValue()).replace('201', '21'));
        await page.getByRole('button', { name: 'Replay with changes' }).click();
        await sent(5);
      } finally {
        await browser.close();
      }
    }),
  );

  it('refuses a reload that names a missing topic, and keeps running', async () => {
    writeFileSync(join(cwd, 'flow.ts'), flowText(`${TOPIC}-missing`));
    worker.child.kill('SIGHUP');
    await worker.until('it refused', () => worker.output.includes(`${TOPIC}-missing`));
    expect((await fetch(`${worker.url}/readyz`)).status).toBe(200);
  });
});
