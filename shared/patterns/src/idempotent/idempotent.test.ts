import { executor, flow, idempotent, key, Rejection, split, z } from 'vetro';
import { testFlow } from 'vetro/testing';
import { afterEach, expect, it } from 'vitest';

const WORD = key('word', z.string());
const id = (message) => message.get(WORD)[0];

let kit;
let inside;
let after;
afterEach(() => kit.stop());

/** A word with `!` is rejected in the block, one with `?` after it, and one with `~` fails its first try. */
async function start(options, around = (step) => step) {
  inside = [];
  after = [];
  const noting = (list, mark) =>
    executor({
      name: 'Note',
      execute(message) {
        const word = message.get(WORD);
        list.push(word + (message.headers.duplicate ? '*' : ''));
        if (word.includes(mark)) throw new Rejection('marked', word);
        if (word.includes('~') && message.attempt === 1) throw new Error('not yet');
      },
    });
  const step = idempotent({ id, steps: [noting(inside, '!')], ...options });
  kit = await testFlow(
    flow('once', { input: WORD, partitionBy: () => 'all' }).stage('s', around(step), noting(after, '?')),
  );
}

it.each([
  [{}, 'a1 b1 a2', 'a1 b1', 'a1 b1 a2*'],
  [{ skipDuplicate: false }, 'a1 a2', 'a1 a2*', 'a1 a2*'],
  [{ steps: undefined }, 'a1 a2 b1', '', 'a1 b1'],
  [{}, 'a! a2 b? b2', 'a! a2 b? b2', 'a2 b? b2'],
  [{ removeOnFailure: false }, 'a! a2', 'a!', 'a2*'],
  [{ completionEager: true }, 'a? a2', 'a?', 'a? a2*'],
  [{ removeOnFailure: false }, 'a~', 'a~ a~', 'a~'],
  [{ eager: false }, 'a1 a2', 'a1 a2', 'a1 a2'],
])('with %j, takes the batch %s', async (options, words, entered, went) => {
  await start(options);
  await kit.sendAll(words.split(' '));
  await kit.advance(2000);
  expect([inside.join(' '), after.join(' ')]).toEqual([entered, went]);
});

it('tells the caller of a duplicate that it has ended', async () => {
  await start({ steps: undefined });
  const outcomes = [await kit.send('a1'), await kit.send('a2')];
  expect(outcomes.map(({ status }) => status)).toEqual(['created', 'duplicate']);
});

it('forgets an id when it expires, and rejects a message that has none', async () => {
  await start({ ttlMs: 3000, eager: false });
  await kit.send('a1');
  await kit.advance(2999);
  await kit.send('a2');
  await kit.advance(1);
  await kit.send('a3');
  expect(inside).toEqual(['a1', 'a3']);
  expect(await kit.send('')).toMatchObject({ code: 'missing_id' });
});

it('finds a duplicate among the parts of one message', async () => {
  await start({}, (step) => split({ from: WORD, into: WORD, steps: [step] }));
  await kit.send('a1,\0,a2');
  await kit.send('a3,\0,b1');
  expect(inside).toEqual(['a1', '\0', 'b1']);
});
