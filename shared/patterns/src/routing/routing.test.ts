import {
  choice,
  destination,
  executor,
  filter,
  flow,
  key,
  messageObject,
  otherwise,
  publish,
  reject,
  renderText,
  reply,
  routeTo,
  save,
  setHeader,
  variant,
  variants,
  when,
  writer,
  z,
} from 'vetro';
import { testFlow } from 'vetro/testing';
import { afterEach, describe, expect, it } from 'vitest';
import { assign } from './variants.js';

const PARCEL = key('parcel', z.object({ id: z.string(), kilos: z.number().default(1), to: z.any().optional() }));
const FEE = key('fee', z.number());
const TEXT = key('text', z.string());
const [NORTH, SOUTH, REST] = ['north', 'south', 'rest'].map((name) => destination(name));
const post = flow('post', { input: PARCEL, output: FEE, id: (parcel) => parcel.id });
const fee = (amount) =>
  executor({ name: `Fee${amount}`, gives: [FEE], execute: (message) => message.set(FEE, amount) });
const heavierThan = (kilos, ...steps) => when(`over ${kilos}`, PARCEL, (parcel) => parcel.kilos > kilos, ...steps);

let kit;
afterEach(() => kit?.stop());
const ids = (queue) => kit.outputs(queue).map(({ id }) => id);

describe('choice', () => {
  it('takes the first branch that holds, or the default, and names it', async () => {
    const byWeight = choice(
      'ByWeight',
      heavierThan(
        30,
        publish(PARCEL, NORTH),
        reject('too_heavy', (message) => `${message.id} is too heavy`),
      ),
      heavierThan(10, fee(9), publish(PARCEL, NORTH)),
      heavierThan(2, fee(5)),
      otherwise(fee(1)),
    );
    kit = await testFlow(post.stage('route', byWeight).stage('operate', publish(FEE, REST)));
    for (const kilos of [11, 3, 2, 31]) await kit.send({ id: `p${kilos}`, kilos });
    expect(kit.outputs(REST)).toEqual([9, 5, 1]);
    expect(ids(NORTH)).toEqual(['p11']);
    await kit.assertFailures([{ code: 'too_heavy', reason: 'p31 is too heavy' }]);
    expect(kit.visits('p3')[0].tags).toEqual({ 'vetro.branch.ByWeight': 'over 2' });
    expect(kit.counted('branch', 'ByWeight.otherwise')).toBe(1);
  });

  it('is checked where no compiler has looked', async () => {
    const some = choice('Some', heavierThan(1, fee(1)), otherwise());
    await expect(post.stage('a', some, publish(FEE, REST))({ id: 'a' })).rejects.toThrow("needs the key 'fee'");
    const inner = choice('Inner', heavierThan(1, publish(FEE, REST)), otherwise());
    await expect(post.stage('a', inner)({ id: 'a' })).rejects.toThrow("Inner needs the key 'fee'");
    expect(() => choice('C', heavierThan(1))).toThrow('one otherwise');
    expect(() => choice('C', otherwise(), otherwise())).toThrow('one otherwise');
    expect(() => choice('C', heavierThan(1), heavierThan(1), otherwise())).toThrow("two branches named 'over 1'");
    expect(() => choice('C', otherwise(class {}))).toThrow('a class needs `new`');
  });

  it('refuses a condition that returns a promise', async () => {
    const late = async () => false;
    for (const step of [filter(PARCEL, late), choice('C', when('late', PARCEL, late), otherwise())])
      await expect(post.stage('a', step)({ id: 'a' })).rejects.toThrow('returned a promise');
  });
});

it('ends the flow for a message that is filtered out, also inside a branch', async () => {
  const heavy = filter(PARCEL, (parcel) => parcel.kilos > 5);
  kit = await testFlow(post.stage('route', choice('C', otherwise(heavy))).stage('operate', publish(PARCEL, NORTH)));
  expect((await kit.send({ id: 'light' })).status).toBe('created');
  await kit.send({ id: 'heavy', kilos: 6 });
  expect(ids(NORTH)).toEqual(['heavy']);
  expect(kit.counted('filtered')).toBe(1);
  await kit.assertFailures([]);
});

it('publishes to several recipients, with only the headers asked for', async () => {
  const steps = [
    setHeader('desk', (message) => `desk-${message.id}`),
    setHeader('secret', undefined),
    publish(PARCEL, [NORTH, SOUTH, NORTH], { headers: (message) => message.headers }),
    publish(PARCEL, REST),
  ];
  kit = await testFlow(post.stage('route', ...steps));
  await kit.send({ id: 'a' }, { headers: { secret: 'x' } });
  const json = { 'content-type': 'application/json' };
  expect([NORTH, SOUTH, REST].map((queue) => kit.published(queue).map(({ headers }) => headers))).toEqual([
    [{ ...json, desk: 'desk-a' }],
    [{ ...json, desk: 'desk-a' }],
    [json],
  ]);
});

describe('routeTo', () => {
  const routed = (options) =>
    post.stage('route', routeTo(PARCEL, { allowed: [NORTH, SOUTH], to: (parcel) => parcel.to, ...options }));
  const wishes = {
    one: 'north',
    both: ['north', 'south', 'south'],
    none: [],
    mixed: ['north', 'incoming'],
    own: 'constructor',
    unset: null,
  };
  const parcels = Object.entries(wishes).map(([id, to]) => ({ id, to }));

  it('sends nothing for a message that names a destination which is not allowed', async () => {
    kit = await testFlow(routed());
    await kit.sendAll(parcels);
    expect([ids(NORTH), ids(SOUTH)]).toEqual([['one', 'both'], ['both']]);
    await kit.assertFailures([
      { id: 'mixed', code: 'unknown_destination', reason: 'Route parcel allows north, south; found "incoming"' },
      { id: 'own' },
      { id: 'unset', reason: /found null/ },
    ]);
  });

  it('falls back on its default', async () => {
    kit = await testFlow(routed({ otherwise: REST }));
    await kit.sendAll(parcels);
    expect(ids(REST)).toEqual(['none', 'mixed', 'own', 'unset']);
  });
});

it('saves once, and gives a repeat the same reply', async () => {
  const rows = writer('parcels', (parcels, { sql }) =>
    sql.query('insert into parcels select unnest($1::text[])', [parcels.map(({ id }) => id)]),
  );
  const text = renderText({ from: PARCEL, into: TEXT, text: ({ id }) => `Took ${id}` });
  const answer = reply(TEXT, { contentType: 'text/plain', status: 202 });
  kit = await testFlow(post.stage('operate', save(PARCEL, rows), text, answer), {
    sql: 'create table parcels (id text)',
  });
  const replied = { answer: 'Took a', reply: { status: 202, contentType: 'text/plain' } };
  expect(await kit.send({ id: 'a' })).toMatchObject({ status: 'created', ...replied });
  expect(await kit.send({ id: 'a' })).toMatchObject({ status: 'duplicate', ...replied });
  expect((await kit.sql.query('select id from parcels')).rows).toEqual([{ id: 'a' }]);
  expect(() => reply(TEXT, { status: 99 })).toThrow('from 200 to 599');
});

describe('variants', () => {
  const keys = Array.from({ length: 5000 }, (_, at) => `user-${at}`);
  const assigned = (weights, experiment = 'fees') => {
    const arms = Object.entries(weights).map(([name, weight]) => variant(name, weight));
    return keys.map((one) => assign(experiment, arms, one).label);
  };
  const share = (labels, label) => labels.filter((one) => one === label).length / keys.length;

  it('shares keys out by weight, in any order', () => {
    const labels = assigned({ a: 70, b: 20, c: 10, off: 0 });
    for (const [label, expected] of Object.entries({ a: 0.7, b: 0.2, c: 0.1 }))
      expect(Math.abs(share(labels, label) - expected)).toBeLessThan(0.02);
    expect(labels).not.toContain('off');
    expect(assigned({ c: 1, b: 2, a: 7 })).toEqual(labels);
  });

  it('moves few keys when a weight rises, and only to that variant', () => {
    const before = assigned({ a: 45, b: 45, c: 10 });
    const moved = assigned({ a: 44, b: 44, c: 12 }).filter((label, at) => label !== before[at]);
    expect(new Set(moved)).toEqual(new Set(['c']));
    expect(share(moved, 'c')).toBeLessThan(0.03);
  });

  it('assigns each experiment on its own', () => {
    const other = assigned({ a: 1, b: 1 }, 'other');
    const agreeing = assigned({ a: 1, b: 1 }).filter((label, at) => label === other[at]);
    expect(agreeing.length / keys.length).toBeCloseTo(0.5, 1);
  });

  it('keeps a partition key on its variant across workers, and names it', async () => {
    const experiment = variants('fees', variant('low', 1, fee(1)), variant('high', 1, fee(2)));
    kit = await testFlow(flow('post', { input: PARCEL, partitionBy: ({ to }) => to }).stage('transform', experiment));
    const batch = keys.slice(0, 20).map((to) => ({ id: to, to }));
    await kit.sendAll(batch);
    await kit.stopWorkers();
    await kit.startWorkers();
    await kit.sendAll(batch);
    const expected = assigned({ low: 1, high: 1 }).slice(0, 20);
    expect(kit.visits()).toHaveLength(40);
    for (const { message, tags, keys: values } of kit.visits()) {
      const label = expected[keys.indexOf(message.partitionKey)];
      expect([message.headers['variant-fees'], tags['vetro.variant.fees'], values.fee]).toEqual([
        label,
        label,
        label === 'low' ? 1 : 2,
      ]);
    }
    expect(kit.counted('variant', 'low')).toBe(2 * expected.filter((label) => label === 'low').length);
  });

  it('refuses weights that make no sense', () => {
    expect(() => variants('v', variant('a', -1), variant('b', Number.NaN))).toThrow(/found -1\n.*found NaN\n.*above 0/);
    expect(() => variants('v', variant('a', 1), variant('a', 1))).toThrow("two branches named 'a'");
  });
});

describe('a message object', () => {
  const USER = messageObject(
    'user',
    z.object({ name: z.string(), visits: z.number().int().default(0), seenAt: z.date().optional() }),
  );
  const users = flow('users', { input: USER, output: USER });

  class CountVisit extends USER.Executor {
    #step = 2;
    isInterested(message) {
      return message.get(USER).name !== 'robot';
    }
    async handle(user) {
      await null;
      user.visits += this.#step;
    }
  }

  it('carries the changes of functions and classes between stages', async () => {
    const stamp = USER.executor({ name: 'Stamp', handle: (user, { clock }) => (user.seenAt = new Date(clock.now())) });
    kit = await testFlow(users.stage('enrich', stamp).stage('transform', new CountVisit(), new CountVisit()));
    expect((await kit.send({ name: 'Ada' })).answer).toEqual({
      name: 'Ada',
      visits: 4,
      seenAt: '2030-01-01T00:00:00.000Z',
    });
    expect((await kit.send({ name: 'robot' })).answer.visits).toBe(0);
    expect(new CountVisit().name).toBe('CountVisit');
  });

  it('checks a change, unless the message is rejected anyway', async () => {
    const spoil = (also) =>
      users.stage(
        'a',
        USER.executor({
          name: 'Spoil',
          handle(user, _, message) {
            user.visits = 0.5;
            also?.(message);
          },
        }),
      )({ name: 'Ada' });
    await expect(spoil()).rejects.toThrow("key 'user' does not fit: visits");
    await expect(spoil((message) => message.reject('banned', 'No'))).rejects.toMatchObject({ code: 'banned' });
  });
});
