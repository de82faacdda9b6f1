import { aggregate, executor, flow, key, Rejection, split, strategies, z } from 'vetro';
import { testFlow } from 'vetro/testing';
import { expect, it, onTestFinished } from 'vitest';

const WHOLE = key('whole', z.any());
const PART = key('part', z.string());
const RESULT = key('result', z.any());
const step = (execute) => executor({ name: 'Step', execute });

async function run(whole, options) {
  const gather = { from: PART, into: RESULT, strategy: strategies.list() };
  const cutting = flow('cut', { input: WHOLE }).stage(
    'cut',
    split({ from: WHOLE, into: PART, steps: [], gather, ...options }),
  );
  return (await cutting(whole, { id: 'm' })).get(RESULT);
}

it('cuts lists and text', async () => {
  expect(await run('x,,y,')).toEqual(['x', '', 'y']);
  expect(await run('x\r\ny', { by: /\r?\n/ })).toEqual(['x', 'y']);
  expect(await run(['x,y'])).toEqual(['x,y']);
  expect(await run('')).toEqual([]);
  await expect(run('x,y,z', { maxParts: 2 })).rejects.toMatchObject({ code: 'too_large' });
  await expect(run(['x', 5])).rejects.toMatchObject({ code: 'invalid', message: expect.stringMatching(/^Part 1: /) });
  expect(() => split({ from: WHOLE, into: PART, stopOnFailure: true })).toThrow('stopOnFailure needs steps');
});

it('streams one part ahead, and gives the size to the last', async () => {
  const events = [];
  async function* by(letters) {
    for (const letter of letters) {
      events.push(letter);
      yield letter;
    }
  }
  const note = step(({ id, headers }) =>
    events.push([id, headers['split-index'], headers['split-size'], headers['split-complete']].join()),
  );
  await run('abc', { by, streaming: true, steps: [note] });
  expect(events).toEqual(['a', 'b', 'm/0,0,,false', 'c', 'm/1,1,,false', 'm/2,2,3,true']);
});

it('bounds parallel parts, and gathers in their order with the original in view', async () => {
  let running = 0;
  let most = 0;
  const slow = step(async (message) => {
    most = Math.max(most, ++running);
    for (let turns = Number(message.get(PART)); turns > 0; turns--) await new Promise(setImmediate);
    running--;
  });
  const strategy = (previous, next, { original }) => `${previous ?? original.id}${next}`;
  const gather = { from: PART, into: RESULT, strategy };
  expect(await run('9,5,1,3,2', { concurrency: 3, steps: [slow], gather })).toBe('m95132');
  expect(most).toBe(3);
});

it.each([
  [false, 'a,b,c'],
  [true, 'a,b'],
])('fails the whole for one part; stopOnFailure: %s', async (stopOnFailure, tried) => {
  const seen = [];
  const picky = step((message) => {
    if (seen.push(message.get(PART)) === 2) throw new Rejection('picky', 'not this');
  });
  const failure = { code: 'picky', message: 'Part 1: not this' };
  await expect(run('a,b,c', { stopOnFailure, steps: [picky] })).rejects.toMatchObject(failure);
  expect(seen.join()).toBe(tried);
});

it('sends parts on, to be aggregated again once although the last overtakes another', async () => {
  const results = [];
  const hesitant = step((message) => {
    if (message.has(WHOLE)) throw new Rejection('heavy', 'A part carries the whole');
    if (message.get(PART) === 'a' && message.attempt === 1) throw new Error('later');
  });
  const gather = { from: PART, into: RESULT, strategy: strategies.joined(), completionFromSplit: true };
  const kit = await testFlow(
    flow('cut', { input: WHOLE })
      .stage('cut', split({ from: WHOLE, into: PART, streaming: true }), hesitant)
      .stage(
        'join',
        aggregate({ ...gather, correlateBy: ({ headers }) => headers['split-id'] }),
        step((message) => results.push(message.get(RESULT))),
      ),
  );
  onTestFinished(() => kit.stop());
  await kit.send('a,b,c');
  await kit.advance(2000);
  await kit.redeliver('cut');
  await kit.advance(2000);
  expect(results).toEqual(['bca']);
  expect((await kit.sql.query('select from vetro.groups')).rowCount).toBe(0);
});
