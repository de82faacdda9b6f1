import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { dependency, destination, executor, flow, flowProblems, key, Rejection, swap } from '../index.js';

const NET = key('net', z.number());
const GROSS = key('gross', z.number());
const RATE = dependency('rate', { start: () => 2 });
const tax = executor({
  name: 'Tax',
  needs: [NET],
  gives: [GROSS],
  uses: [RATE],
  execute: (message, { use }) => message.set(GROSS, message.get(NET) * use(RATE)),
});
const step = (execute, more = {}) => executor({ name: 'Step', execute, ...more });
const billing = flow('billing', { input: NET });

describe('a flow called as a function', () => {
  it('gives its result, with dependencies started or swapped', async () => {
    const taxed = billing.stage('tax', tax);
    expect((await taxed(5)).get(GROSS)).toBe(10);
    expect((await taxed(5, { swaps: [swap(RATE, 3)] })).get(GROSS)).toBe(15);
  });

  it('gets header names in lower case, as from a queue', async () => {
    const { headers } = await billing.stage('tax', tax)(5, { headers: { 'X-Tenant': 'North' } });
    expect({ ...headers }).toEqual({ 'x-tenant': 'North' });
  });

  it('skips an executor that is not interested', async () => {
    expect((await billing.stage('tax', { ...tax, isInterested: () => false })(5)).getOrNull(GROSS)).toBeNull();
  });

  it('asks shouldStop only after an executor that ran, and then ends every stage', async () => {
    const ran = [];
    const note = (name, interested = true) => step(() => ran.push(name), { isInterested: () => interested });
    await flow('f', { input: NET, shouldStop: () => true })
      .stage('a', note(1, false), note(2), note(3))
      .stage(
        'b',
        note(4),
      )(1);
    expect(ran).toEqual([2]);
  });

  it('fails by value as by throwing', async () => {
    const never = step(() => expect.unreachable());
    await expect(
      billing.stage(
        'a',
        step((message) => message.reject('no', 'why')),
        never,
      )(1),
    ).rejects.toEqual(new Rejection('no', 'why'));
    await expect(
      billing.stage(
        'a',
        step(async (message) => message.fail(new Error('bug'))),
        never,
      )(1),
    ).rejects.toThrow('bug');
  });

  it('checks the input, and every value that is set', async () => {
    await expect(billing.stage('tax', tax)('five')).rejects.toMatchObject({ code: 'invalid' });
    await expect(
      billing.stage(
        'a',
        step((message) => message.set(GROSS, 'x')),
      )(1),
    ).rejects.toThrow("key 'gross'");
  });

  it('keeps headers as text, and shows no change to a value that was not set', async () => {
    const LIST = key('list', z.array(z.number()));
    const meddle = step((message) => {
      message.get(LIST).push(2);
      message.setHeader('__proto__', 'p');
      message.setHeader('gone', undefined);
    });
    const result = await flow('f', { input: LIST }).stage('a', meddle)([1], { headers: { gone: 'g' } });
    expect([result.get(LIST), Object.entries(result.headers), result.headers.constructor]).toEqual([
      [1],
      [['__proto__', 'p']],
      undefined,
    ]);
  });

  it('never drops an output silently', async () => {
    const OUT = destination('out');
    const sending = billing.stage(
      'a',
      step((_, { publish }) => publish(OUT, NET), { publishes: [OUT] }),
    );
    await expect(sending(1)).rejects.toThrow('onPublish');
    const sent = [];
    await sending(7, { onPublish: (name, body) => sent.push([name, String(body)]) });
    expect(sent).toEqual([['out', '7']]);
  });
});

it('finds every problem of a flow that no compiler saw', () => {
  const needy = step(() => {}, { needs: [GROSS] });
  const { definition } = billing
    .stage('a', { concurrency: 0, retries: 3 }, needy)
    .stage('a', tax)
    .stage('gateway', class {});
  expect(flowProblems(definition).map(({ message }) => message)).toEqual([
    "Stage 'a': concurrency must be at least 1; found 0",
    "Stage 'a': there is no option 'retries'",
    "Step needs the key 'gross', which nothing before it gives",
    "Two stages are named 'a'",
    "A stage cannot be named 'gateway', which names a service",
    "Stage 'gateway' has a step that is not an executor (a class needs `new`)",
  ]);
});

it.each([{ only: [], except: [] }, { except: [NET] }])('finds a key that a step does not carry on: %#', (carries) => {
  const cut = step(() => {}, { carries });
  expect(flowProblems(billing.stage('cut', cut).stage('tax', tax).definition)).toMatchObject([
    { message: "Tax needs the key 'net', which nothing before it gives" },
  ]);
});
