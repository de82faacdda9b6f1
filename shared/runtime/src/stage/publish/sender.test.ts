import { setTimeout as delay } from 'node:timers/promises';
import { destination, executor, Outage, silentLog } from '@vetro/core';
import { type Database, openEmbeddedDatabase, pauseStage } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { RUNTIME_LOGS } from '../../logs.js';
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

it("keeps a key's order when the next stage is paused behind an unconfirmed batch", async () => {
  const tested = items()
    .stage('a', send)
    .stage('b', executor({ name: 'Pass', execute() {} }));
  const fleet = scene(database, tested);
  let confirm;
  const confirmation = new Promise((resolve) => (confirm = resolve));
  let publications = 0;
  const publish = async (messages) => {
    if (publications++ === 0) await confirmation;
    return fleet.transport.publish(messages);
  };
  let isPaused = false;
  const log = { ...silentLog, coded: (code) => (isPaused ||= code === RUNTIME_LOGS.stagePaused), child: () => log };
  await fleet.start({ log, connections: { database, transport: { ...fleet.transport, publish } } });
  const all = numberedItems(100, 1);
  await fleet.send(all.slice(0, 80));
  await eventually(() => publications === 1);
  await pauseStage(database, fleet.stem, 'b', 'repairs');
  await eventually(() => isPaused);
  await fleet.send(all.slice(80));
  // Time for the later ones to overtake, if they can.
  await delay(200);
  confirm();

  const queued = () => fleet.transport.messages(`${fleet.stem}.stage.b`).map(({ body }) => body.toString());
  await eventually(() => expect(queued().join()).toMatch(/"i99"/));
  await eventually(() => expect(queued().join()).toMatch(/"i79"/));
  expect([
    ...new Set(
      queued()
        .join()
        .match(/\bi\d+\b/g),
    ),
  ]).toEqual(all.map(({ id }) => id));
});
