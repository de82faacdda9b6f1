import { setTimeout as delay } from 'node:timers/promises';
import { destination, executor, Outage, silentLog } from '@vetro/core';
import { type Database, openEmbeddedDatabase, pauseStage, resumeStage } from '@vetro/store';
import { eventually } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { RUNTIME_LOGS } from '../logs.js';
import { ITEM, items, scene } from '../scene.test-support.js';

const OUT = destination('out');
/** Publishes `n` outputs. Those of one message share a batch, whereas a busy machine may part many messages. */
const send = executor({
  name: 'Send',
  needs: [ITEM],
  publishes: [OUT],
  execute(message, { publish }) {
    for (const output of outputsOf(message.get(ITEM))) {
      message.set(ITEM, output);
      publish(OUT, ITEM);
    }
  },
});
const outputsOf = (item) => Array.from({ length: item.n }, (_, n) => ({ ...item, n }));
const LARGE = { id: 'large', key: 'k', n: 80 };
const LATER = { id: 'later', key: 'k', n: 20 };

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
  await fleet.send([LARGE]);
  await eventually(() => expect(broker.hanging).toHaveLength(1));
  await fleet.send([LATER]);
  await eventually(() => expect(broker.hanging).toHaveLength(2));

  // The later one is the first to probe.
  Object.assign(broker, { isUp: true, refusals: 2 });
  for (const fail of broker.hanging.toReversed()) fail(new Outage('down'));
  await eventually(() => expect(fleet.outputs()).toEqual([LARGE, LATER].flatMap(outputsOf)));
});

it("keeps a key's order when the next stage is paused behind an unconfirmed batch", async () => {
  const reached: string[] = [];
  const tested = items()
    .stage('a', send)
    .stage('b', executor({ name: 'Note', execute: (message) => reached.push(message.id) }));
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
  await fleet.send([LARGE]);
  await eventually(() => publications === 1);
  await pauseStage(database, fleet.stem, 'b', 'repairs');
  await eventually(() => isPaused);
  await fleet.send([LATER]);
  // Time for the later ones to overtake, if they can.
  await delay(200);
  confirm();
  await resumeStage(database, fleet.stem, 'b');
  await eventually(() => expect(reached).toEqual(['large', 'later']));
});
