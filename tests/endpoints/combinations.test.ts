import { flowProblems } from '@vetro/core';
import { destination, executor, flow, formats, key, split, topicSource, z } from 'vetro';
import { testFlow } from 'vetro/testing';
import { expect, it, onTestFinished } from 'vitest';

const ANY = key('any', z.unknown());
const IN = topicSource('in');
const sending = (to, execute) => executor({ name: 'Send', needs: [ANY], publishes: [to], execute });

async function kitFor(source, steps, options = {}) {
  const tested = flow('f', { input: ANY, sources: [source], ...options });
  const kit = await testFlow(tested.stage('a', { retry: { attempts: 1 } }, ...steps));
  onTestFinished(() => kit.stop());
  return kit;
}

it('reads 64-bit integers in the key of a split, also as the text that an output gives them', async () => {
  const PART = key('part', z.bigint());
  const parts = [];
  const note = executor({ name: 'Note', needs: [PART], execute: (message) => parts.push(message.get(PART)) });
  const kit = await kitFor(IN, [split({ from: ANY, by: (list) => list, into: PART, steps: [note] })]);
  await kit.deliver(IN, Buffer.from('[5, 9007199254740993, "9007199254740995"]'));
  expect(parts).toEqual([5n, 9007199254740993n, 9007199254740995n]);
});

it('gives each structured CloudEvent of one message its own id', async () => {
  const OUT = destination('out', { topic: 'out', format: formats.cloudEvents({ mode: 'structured' }) });
  const kit = await kitFor(IN, [sending(OUT, (_, { publish }) => [1, 2].map((n) => publish(OUT, n)))], {
    id: () => 'x',
  });
  await kit.deliver(IN, 0);
  expect((await kit.published(OUT)).map(({ bytes }) => JSON.parse(String(bytes)).id)).toEqual(['x', 'x~2']);
});

it.each([
  ['a key function that gives nothing', { key: () => undefined }, {}, 'is undefined'],
  ['a tombstone with a null key', { key: () => null }, { tombstone: true }, 'would delete nothing'],
  ['a tombstone for a record with no key', {}, { tombstone: true }, 'would delete nothing'],
])('fails %s', async (_, given, options, reason) => {
  const OUT = destination('out', { topic: 'out', ...given });
  const kit = await kitFor(IN, [sending(OUT, (_, { publish }) => publish(OUT, 1, options))]);
  expect(await kit.deliver(IN, 0)).toMatchObject({ status: 'failed', reason: expect.stringContaining(reason) });
});

it("keeps a key's bytes between equal key formats, and when the origin's key is given", async () => {
  const source = topicSource('in', { keyFormat: formats.json() });
  const OUT = destination('out', { topic: 'out', keyFormat: formats.json() });
  const send = sending(OUT, (message, { publish }) => {
    publish(OUT, 1);
    publish(OUT, 2, { key: message.origin.key, partitionKey: 'other' });
  });
  const kit = await kitFor(source, [send]);
  await kit.deliver(source, 0, { key: Buffer.from('{"id": 9007199254740993}') });
  expect((await kit.published(OUT)).map((output) => output.key)).toEqual(Array(2).fill({ id: 9007199254740993n }));
  expect(await kit.deliver(source, 0, { key: Buffer.from('{bad') })).toMatchObject({
    reason: expect.stringMatching(/^The key is not valid JSON/),
  });
});

it.each([
  [() => 'x', ['created', 'conflict', 'duplicate']],
  [(_, { type } = { type: '' }) => type, ['created', 'created', 'duplicate']],
])('does not take another type of message for a repeat, with the id %s', async (id, statuses) => {
  const kit = await kitFor(IN, [executor({ name: 'Once', once: true, execute() {} })], { id });
  const outcomes = [];
  for (const type of ['placed', 'cancelled', 'placed']) outcomes.push(await kit.deliver(IN, { order: 1 }, { type }));
  expect(outcomes.map(({ status }) => status)).toEqual(statuses);
});

it('refuses two sources that would share one topic', () => {
  const sources = [topicSource(['a', 'b']), topicSource('b')];
  const { definition } = flow('f', { input: ANY, sources }).stage('a', executor({ name: 'Nothing', execute() {} }));
  expect(flowProblems(definition)).toMatchObject([{ message: expect.stringContaining('both read b') }]);
});
