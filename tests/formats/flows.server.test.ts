import { describeWith, eventually, startProxy } from '@vetro/test-servers';
import { broker, destination, flow, formats, key, publish, schemaRegistry, topicSource, z } from 'vetro';
import { beforeAll, expect, it, onTestFinished } from 'vitest';
import { KEY_SCHEMA, VALUE_SCHEMA } from '../../examples/change-capture/debezium-schemas.js';
import { rig } from '../endpoints/rig.js';
import { createDeployment } from '../fleet/deployment.js';
import { ROOT, startWorker } from '../support/command.js';
import { confluent, INSTALL_MS } from './confluent.js';
import { framed } from './open-format.js';

const SOON = { timeout: 50_000 };

describeWith(['postgres', 'redis', 'kafka', 'rabbitmq', 'registry'], 'formats in a running flow', (urls) => {
  beforeAll(() => confluent(urls.registry), INSTALL_MS);

  async function withSchemas(subjects: Record<string, object>) {
    const theirs = await confluent(urls.registry);
    for (const [subject, schema] of Object.entries(subjects)) {
      await theirs.client.register(subject, { schemaType: 'AVRO', schema: JSON.stringify(schema) });
      onTestFinished(() => theirs.client.deleteSubject(subject));
    }
    return theirs;
  }

  it("keeps the example's table in step with change events, under `vetro run`", { timeout: 120_000 }, async () => {
    const servers = await rig(urls);
    const topic = await servers.topic('customers');
    const { serde } = await withSchemas({ [`${topic}-key`]: KEY_SCHEMA, [`${topic}-value`]: VALUE_SCHEMA });
    const [keys, values] = ['KEY', 'VALUE'].map((part) => serde('AvroSerializer', { useLatestVersion: true }, part));
    const row = (id, cents) => ({ id, email: `${id}@example.com`, credit: Buffer.of(cents) });
    const change = async (id, event) => ({
      key: await keys.serialize(topic, { id }),
      value:
        event &&
        (await values.serialize(topic, {
          before: null,
          after: null,
          ts_ms: 1,
          source: { table: 'customers', lsn: 1 },
          ...event,
        })),
    });
    await servers.produce(
      topic,
      ...(await Promise.all([1, 2, 3].map((id) => change(id, { op: 'c', after: row(id, 0) })))),
      await change(1, { op: 'u', before: row(1, 0), after: row(1, 125) }),
      await change(2, { op: 'd', before: row(2, 0) }),
      await change(2, null),
      await change(3, null),
      { ...(await change(1, null)), value: framed(2 ** 31 - 1, [1]) },
      await change(2, { op: 'c', after: row(2, 99) }),
    );
    const layout = { flow: 'customers', stages: ['operate'], outputs: [], partitions: 1 };
    const deployment = await createDeployment({ ...urls, broker: urls.kafka }, layout);
    onTestFinished(() => deployment.remove());
    const env = { ...deployment.env, MAIN_REGISTRY_URL: urls.registry, CUSTOMERS_TOPIC: topic };
    const worker = await startWorker(['run', '--flow', `${ROOT}examples/change-capture/flow.ts`], { env });
    onTestFinished(async () => void (await worker.kill()));
    const rowsOf = (text: string) => async () => (await deployment.sql.query(text)).rows;
    const table = rowsOf('select id::int, credit::text from customers order by id');
    await expect.poll(table, SOON).toEqual([
      { id: 1, credit: '1.25' },
      { id: 2, credit: '0.99' },
    ]);
    await expect.poll(rowsOf('select code from vetro.failures'), SOON).toMatchObject([{ code: 'unreadable' }]);
  });

  it('spends no attempt while the registry is down, for reading or for writing', { timeout: 120_000 }, async () => {
    const servers = await rig(urls);
    const [from, to] = [await servers.topic('from'), await servers.topic('to')];
    const schema = { type: 'record', name: 'Count', fields: [{ name: 'n', type: 'int' }] };
    const { serde } = await withSchemas({ [`${from}-value`]: schema, [`${to}-value`]: schema });
    const [reading, writing] = [await startProxy(urls.registry), await startProxy(urls.registry)];
    onTestFinished(() => Promise.all([reading.close(), writing.close()]).then(() => {}));
    const avroAt = (name, { url }) => ({
      broker: broker('shop'),
      format: formats.avro({ registry: schemaRegistry(name, { url }) }),
    });
    const COUNT = key('count', z.object({ n: z.number() }));
    const copy = flow('copy', {
      input: COUNT,
      sources: [topicSource(from, { ...avroAt('reading', reading), group: from })],
    }).stage('route', publish(COUNT, destination('to', { topic: to, ...avroAt('writing', writing) })));
    for (const proxy of [reading, writing]) proxy.cut();
    await servers.produce(from, {
      value: await serde('AvroSerializer', { useLatestVersion: true }).serialize(from, { n: 7 }),
    });
    const [running, records] = await Promise.all([servers.start(copy, { VETRO_ATTEMPTS: '1' }), servers.records(to)]);
    const readiness = () => fetch(`${running.url}/readyz`).then((response) => response.text());
    await expect.poll(readiness, SOON).toContain("schema registry 'reading'");
    reading.restore();
    await expect.poll(readiness, SOON).toContain("schema registry 'writing'");
    writing.restore();
    await eventually(() => records.length > 0);
    expect(await serde('AvroDeserializer').deserialize(to, records[0].value)).toEqual({ n: 7 });
    expect(await servers.failures('copy')).toEqual([]);
  });
});
