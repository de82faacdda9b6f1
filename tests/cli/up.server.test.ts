import { once } from 'node:events';
import { createServer } from 'node:net';
import { DEFAULT_TUNING, queueSpecs } from '@vetro/runtime';
import { createDatabase, describeWith, eventually, freePort, uniquePrefix } from '@vetro/test-servers';
import { connect } from 'amqplib';
import { afterAll, afterEach, beforeAll, expect, it } from 'vitest';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { Command, runCommand } from '../support/command.js';

describeWith(['postgres', 'rabbitmq'], 'vetro up', (urls) => {
  const prefix = uniquePrefix();
  let database;
  let env;
  let up;

  const pidsOf = (name) =>
    [...up.stderr.matchAll(new RegExp(`^${name} +\\| Started as process (\\d+)`, 'gm'))].map((match) =>
      Number(match[1]),
    );
  const addresses = () => [...up.stdout.matchAll(/"address":"(http:[^"]+)"/g)].map((match) => match[1]);
  const isGone = (url) =>
    fetch(`${url}/healthz`).then(
      () => false,
      () => true,
    );

  beforeAll(async () => {
    database = await createDatabase();
    env = {
      DATABASE_URL: database.url,
      VETRO_BROKER_URL: urls.rabbitmq,
      VETRO_PREFIX: prefix,
      PORT: `${await freePort()}`,
    };
  });
  afterEach(() => up?.stop());
  afterAll(async () => {
    const connection = await connect(urls.rabbitmq);
    const channel = await connection.createChannel();
    for (const { name } of queueSpecs(orderPipeline.definition, { ...DEFAULT_TUNING, prefix }))
      await channel.deleteQueue(name);
    await connection.close();
    await database.drop();
  });

  it('runs the stages apart, restarts one that dies, and stops them on a signal', { timeout: 180_000 }, async () => {
    await runCommand(['catalog', 'load', '--sample'], { env });
    const input = 'orderId,customerId,productId,quantity\no-1,c-1,p-1,2\n';
    // Before any worker, and with no database.
    expect((await runCommand(['publish', '-'], { env: { ...env, DATABASE_URL: '' }, input })).code).toBe(0);
    up = new Command(['up', '--scale', 'enrich=2'], { env });
    const total = async () => (await (await fetch(`http://127.0.0.1:${env.PORT}/api/orders/o-1`)).json()).total;
    expect(await up.until('the order was saved', () => total().catch(() => undefined))).toBe('33.98');
    await up.until('both copies worked', async () => {
      const stages = JSON.parse((await runCommand(['status', '--json'], { env })).stdout);
      return stages.find(({ stage }) => stage === 'enrich').workers === 2;
    });

    process.kill(pidsOf('enrich-2')[0], 'SIGKILL');
    await up.until('it started another', () => pidsOf('enrich-2').length === 2);
    expect(up.stderr).toContain('Ended by SIGKILL');
    expect((await up.stop()).code).toBe(0);
    for (const pid of pidsOf('\\S+')) expect(() => process.kill(pid, 0)).toThrow('ESRCH');
  });

  const fewer = ['up', '--scale', 'enrich=0,transform=0,route=0,operate=0'];

  it('takes its children with it when it is killed', async () => {
    up = new Command(fewer, { env });
    await up.until('all listened', () => addresses().length >= pidsOf('\\S+').length && addresses().length >= 2);
    await up.kill();
    for (const url of addresses()) await eventually(() => isGone(url));
  });

  it('exits 2 when the port is taken', async () => {
    const server = createServer().listen(Number(env.PORT), '127.0.0.1');
    await once(server, 'listening');
    up = new Command(fewer, { env });
    const { code, stderr } = await up.ended.finally(() => server.close());
    expect(stderr).toMatch(/^gateway +\| .*it is in use/m);
    expect(code).toBe(2);
  });
});
