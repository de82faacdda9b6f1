import { destination, executor, Outage } from '@vetro/core';
import { type Database, openEmbeddedDatabase } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { ITEM, items, numberedItems, scene } from '../../scene.test-support.js';

const OUT = destination('out');
const send = executor({
  name: 'Send',
  needs: [ITEM],
  publishes: [OUT],
  execute: (_, { publish }) => publish(OUT, ITEM),
});

let database: Database;
beforeAll(async () => {
  database = await openEmbeddedDatabase();
});
afterAll(() => database.close());

/** A worker whose first publications hang until the test fails them. */
async function withHangingBroker() {
  const fleet = scene(database, items().stage('a', send));
  const broker = { hanging: [] as ((error: Error) => void)[], refusals: 0, isUp: false };
  const publish = async (messages) => {
    if (!broker.isUp) await new Promise((_, fail) => broker.hanging.push(fail));
    if (broker.refusals-- > 0) throw new Outage('still down');
    return fleet.transport.publish(messages);
  };
  await fleet.start({ connections: { database, transport: { ...fleet.transport, publish } } });
  return { fleet, broker };
}

it("publishes behind a large batch that is unconfirmed, and keeps a key's order when both fail", async () => {
  const { fleet, broker } = await withHangingBroker();
  const all = numberedItems(100, 1);
  await fleet.send(all.slice(0, 80));
  await eventually(() => expect(broker.hanging).toHaveLength(1));
  await fleet.send(all.slice(80));
  await eventually(() => expect(broker.hanging).toHaveLength(2));

  // The later one is the first to probe.
  Object.assign(broker, { isUp: true, refusals: 2 });
  for (const fail of broker.hanging.toReversed()) fail(new Outage('down'));
  await eventually(() => expect(fleet.outputs()).toEqual(all));
});
