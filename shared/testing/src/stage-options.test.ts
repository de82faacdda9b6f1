import { testFlow } from '@vetro/testing';
import { dependency, destination, executor, flow, key, publish, reply, swap, z } from 'vetro';
import { afterEach, expect, it } from 'vitest';

const N = key('n', z.number());
const DONE = destination('done');
const numbers = flow('numbers', { input: N });
const pass = executor({ name: 'Pass', execute() {} });
const range = (length) => Array.from({ length }, (_, at) => at);

let kit;
afterEach(() => kit?.stop());

it('holds a stage to its rate', async () => {
  kit = await testFlow(numbers.stage('send', { ratePerSecond: 5 }, publish(N, DONE)));
  await kit.sendAll(range(30));
  expect(kit.outputs(DONE)).toHaveLength(1);
  await kit.advance(2000);
  expect(kit.outputs(DONE)).toEqual(range(11));
  await kit.advance(4000);
  expect(kit.outputs(DONE)).toEqual(range(30));
});

it('shares the rate with the workers that report', async () => {
  kit = await testFlow(numbers.stage('send', { ratePerSecond: 10 }, publish(N, DONE)));
  const first = kit.workers.splice(0);
  await kit.startWorkers();
  kit.workers.push(...first);
  await kit.advance(2000);
  await kit.sendAll(range(40));
  await kit.sendAll(range(40));
  await kit.advance(2000);
  expect(kit.outputs(DONE).length).toBeGreaterThanOrEqual(20);
  expect(kit.outputs(DONE).length).toBeLessThanOrEqual(22);
});

it.each([true, false])('lets a priority message pass the backlog, stages apart: %s', async (apart) => {
  const options = { ratePerSecond: 10, priority: (message) => message.get(N) < 0 };
  kit = await testFlow(numbers.stage('validate', pass).stage('send', options, publish(N, DONE)), { apart });
  await kit.sendAll(range(10));
  await kit.sendAll([-1]);
  await kit.advance(1000);
  expect(kit.outputs(DONE)).toEqual([0, -1, ...range(10).slice(1)]);
});

it('fails only the message for which `priority` throws', async () => {
  const priority = (message) => message.get(N) < 0 && expect.unreachable('Bad priority');
  kit = await testFlow(
    numbers.stage('validate', { retry: { attempts: 1 } }, pass).stage('send', { priority }, publish(N, DONE)),
  );
  await kit.sendAll([-1, 1]);
  expect(kit.outputs(DONE)).toEqual([1]);
  await kit.assertFailures([{ reason: /Bad priority/ }]);
});

it('answers at a reply-to address, from any stage and for a rejection too', async () => {
  kit = await testFlow(numbers.stage('answer', reply(N)).stage('last', pass));
  await kit.send(7, { id: 'a', replyTo: 'client' });
  await kit.send('seven', { id: 'b', replyTo: 'client' });
  expect(kit.published({ queue: 'client' })).toMatchObject([
    { id: 'a', body: 7, headers: { 'vetro-outcome': 'created' } },
    { id: 'b', body: { code: 'invalid' }, headers: { 'vetro-outcome': 'rejected' } },
  ]);
});

it('starts dependencies once and in order, stops them in reverse, and leaves a swapped one alone', async () => {
  const events = [];
  const tracked = (name, uses = []) =>
    dependency(name, {
      uses,
      start: ({ use }) => events.push(`start ${name}`) && [name, ...uses.map(use)].join('+'),
      async stop(value) {
        events.push(`stop ${value}`);
        if (name === 'client') throw new Error('Stuck');
      },
    });
  const [POOL, SECRET] = [tracked('pool'), tracked('secret')];
  const CLIENT = tracked('client', [POOL, SECRET]);
  const call = executor({ name: 'Call', uses: [CLIENT], execute: (_, { use }) => events.push(use(CLIENT)) });
  kit = await testFlow(numbers.stage('a', call).stage('b', call), { apart: false, swaps: [swap(SECRET, 'fake')] });
  await kit.send(1);
  await kit.stop();
  const client = 'client+pool+fake';
  expect(events).toEqual(['start pool', 'start client', client, client, `stop ${client}`, 'stop pool']);
});
