// Plays Debezium's part with the test kit, so it needs no server. Against real ones, run:
//   DATABASE_URL=… VETRO_BROKER_URL=kafka://… MAIN_REGISTRY_URL=… npx vetro run --flow examples/change-capture/flow.ts
import { swap } from 'vetro';
import { memoryRegistry, testFlow } from 'vetro/testing';
import { KEY_SCHEMA, VALUE_SCHEMA } from './debezium-schemas.js';
import customers, { changes, REGISTRY } from './flow.js';

const registry = memoryRegistry();
for (const [part, schema] of Object.entries({ key: KEY_SCHEMA, value: VALUE_SCHEMA }))
  await registry.register(`${changes.name}-${part}`, {
    schemaType: 'AVRO',
    schema: JSON.stringify(schema),
    references: [],
  });

const kit = await testFlow(customers, { swaps: [swap(REGISTRY, registry)] });
const source = { table: 'customers' };

async function showTable(when: string): Promise<void> {
  const { rows } = await kit.sql.query('select id::text, email, credit::text from customers order by id');
  console.log(`${when}: ${rows.map(({ id, email, credit }) => `${id} ${email} ${credit}`).join(', ')}`);
}

try {
  // As JavaScript numbers, these two ids would be equal.
  const ada = { id: 9007199254740992n, email: 'ada@example.com', credit: '10.00' };
  const bob = { id: 9007199254740993n, email: 'bob@example.com', credit: '0.00' };
  await kit.deliver(changes, { op: 'r', after: ada, source }, { key: { id: ada.id } });
  await kit.deliver(changes, { op: 'c', after: bob, source }, { key: { id: bob.id } });
  await showTable('After two inserts');

  await kit.deliver(
    changes,
    { op: 'u', before: ada, after: { ...ada, credit: '12.50' }, source },
    { key: { id: ada.id } },
  );
  await showTable('After an update');

  await kit.deliver(changes, { op: 'd', before: bob, source }, { key: { id: bob.id } });
  await kit.deliver(changes, null, { key: { id: bob.id }, tombstone: true });
  await showTable('After a delete');
  await kit.assertFailures([]);
} finally {
  await kit.stop();
}
