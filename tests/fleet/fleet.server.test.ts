import { describeWith, eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT, startWorker } from '../support/command.js';
import { createDeployment, ORDER_OUTPUTS, STAGES } from './deployment.js';
import { money, Workload } from './workload.js';

const PATIENTLY = { timeoutMs: 200_000, intervalMs: 200 };

async function deploy(servers, work, settings = {}) {
  const deployment = await createDeployment(servers);
  const env = { ...deployment.env, ...settings };
  const workers = [];
  onTestFinished(async () => {
    await Promise.all(workers.map((worker) => worker.kill()));
    await deployment.remove();
  }, 60_000);
  const start = async (args, script = undefined) => {
    const worker = await startWorker(args, { env, ...(script && { script }) });
    workers.push(worker);
    return worker;
  };
  const listen = async (queues) => {
    const heard = [];
    await deployment.outsider.listen(queues.map(deployment.queue), (message) =>
      heard.push({ ...message, document: JSON.parse(message.body) }),
    );
    return heard;
  };
  const count = async (from) => Number((await deployment.sql.query(`select count(*) from ${from}`)).rows[0].count);
  await deployment.loadCatalogue(work);
  return {
    ...deployment,
    workers,
    start,
    listen,
    count,
    send: (bodies) => deployment.outsider.publish(deployment.queue('incoming'), bodies),
  };
}

function describeFleet(servers) {
  it('takes 10,000 orders through seven processes, and adds nothing for 1,000 repeats', {
    timeout: 300_000,
  }, async () => {
    const work = new Workload();
    const fleet = await deploy(servers(), work);
    await Promise.all([
      ...STAGES.map((stage) => fleet.start([], `${ROOT}dist/services/${stage}.js`)),
      ...['enrich', 'operate'].map((stage) => fleet.start(['run', '--stages', stage])),
    ]);
    const orders = work.orders(10_000);
    await fleet.send([
      ...orders.slice(0, 5000),
      Buffer.from('{"orderId":'),
      { orderId: 'stranger', customerId: 'nobody', items: orders[0].items },
      ...orders.slice(5000),
    ]);
    const heard = await fleet.listen([...ORDER_OUTPUTS, 'rejected']);
    await eventually(() => expect(heard.length).toBeGreaterThanOrEqual(10_002), PATIENTLY);

    // New orders behind the repeats show when those are through.
    const markers = work.orders(3000);
    await fleet.send([...orders.slice(2000, 3000), ...markers]);
    await eventually(() => expect(heard.length).toBeGreaterThanOrEqual(13_002), PATIENTLY);
    await eventually(
      async () => expect(await fleet.count("vetro.workers where (report ->> 'rate')::float8 > 0")).toBe(0),
      PATIENTLY,
    );
    expect((await Promise.all(fleet.workers.map((worker) => worker.stop()))).map(({ code }) => code)).toEqual(
      Array(7).fill(0),
    );

    const [rejected, outputs] = [true, false].map((wanted) =>
      heard.filter(({ queue }) => queue.endsWith('rejected') === wanted),
    );
    expect(rejected.map(({ document }) => document.code).sort()).toEqual(['unknown_customer', 'unreadable']);
    const expected = [...work.expected].map(([id, { total, queue }]) => `${id} ${total} ${fleet.queue(queue)}`).sort();
    expect(outputs.map(({ document, queue }) => `${document.id} ${document.total} ${queue}`).sort()).toEqual(expected);
    const { rows } = await fleet.sql.query('select id, total, route from orders');
    expect(rows.map(({ id, total, route }) => `${id} ${total} ${route}`).sort()).toEqual(
      [...work.expected].map(([id, { total, route }]) => `${id} ${total} ${route}`).sort(),
    );
    const [{ headers, document, key }] = outputs;
    expect([headers.ce_id ?? headers.cloudEvents_id, key ?? document.customerId]).toEqual([
      document.id,
      document.customerId,
    ]);
  });

  it('puts each order on exactly one invoice while aggregate workers are killed', { timeout: 300_000 }, async () => {
    const work = new Workload({ customers: 5 });
    const fleet = await deploy(servers(), work, { ORDERS_INVOICE_TIMEOUT_MS: '2000' });
    const aggregator = () => fleet.start(['run', '--stages', 'aggregate']);
    const [, ...aggregators] = await Promise.all([
      fleet.start(['run', '--stages', STAGES.join()]),
      aggregator(),
      aggregator(),
      aggregator(),
    ]);
    const heard = await fleet.listen(['invoices']);
    for (let round = 0; round < 4; round++) {
      const before = await fleet.count('invoices');
      await fleet.send(work.orders(2500));
      await eventually(async () => expect(await fleet.count('invoices')).toBeGreaterThan(before), {
        ...PATIENTLY,
        intervalMs: 10,
      });
      await aggregators[round % 3].kill();
      aggregators[round % 3] = await aggregator();
    }

    const billable = [...work.expected].filter(([, { queue }]) => queue !== 'approval').map(([id]) => id);
    const invoices = () => [...new Set(heard.map(({ body }) => body))].map((body) => JSON.parse(body));
    await eventually(
      () => expect(invoices().flatMap(({ orderIds }) => orderIds).length).toBeGreaterThanOrEqual(billable.length),
      PATIENTLY,
    );
    expect(
      invoices()
        .flatMap(({ orderIds }) => orderIds)
        .sort(),
    ).toEqual(billable.sort());
    for (const { orderIds, total, customerId } of invoices()) {
      const orders = orderIds.map((id) => work.expected.get(id));
      expect([total, ...new Set(orders.map((order) => order.customerId))]).toEqual([
        money(orders.reduce((sum, { cents }) => sum + cents, 0)),
        customerId,
      ]);
    }
    expect(await fleet.count('invoices')).toBe(invoices().length);
  });
}

describeWith(['rabbitmq', 'postgres', 'redis'], 'the fleet on RabbitMQ', (urls) =>
  describeFleet(() => ({ ...urls, broker: urls.rabbitmq })),
);
describeWith(['kafka', 'postgres', 'redis'], 'the fleet on Kafka', (urls) =>
  describeFleet(() => ({ ...urls, broker: urls.kafka })),
);
