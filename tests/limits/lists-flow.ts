import { enrich, executor, flow, folderSource, httpApi, key, Rejection, z } from 'vetro';

const Sizes = z.array(z.number().positive());
const List = z.object({
  id: z.string(),
  sizes: Sizes.default([]),
  tier: z.enum(['STANDARD', 'VIP']).optional(),
  count: z.int().optional(),
  /** The answer to ask the API for. */
  ask: z.string().optional(),
});
const LIST = key('list', List);
const ANSWER = key('answer', Sizes);

const api = httpApi('sizes', { url: ({ env }) => env.SIZES_URL });
const sizes = api.get('/:ask', { schema: Sizes });

const judge = executor({
  name: 'Judge',
  needs: [LIST],
  gives: [LIST],
  once: true,
  execute(message) {
    const list = message.get(LIST);
    // What the stage sets can be read back.
    if (list.id !== 'wordy') return message.set(LIST, list);
    const fields = Array.from({ length: 5000 }, (_, at) => ({ path: `sizes[${at}]`, message: 'no '.repeat(300) }));
    throw new Rejection('wordy', 'no '.repeat(3_000_000), { fields });
  },
});

const inbox = folderSource('inbox', { schema: List, delayMs: 50, readySuffix: '.ready' });

export default [
  flow('lists', { input: LIST, output: LIST, id: ({ id }) => id, sources: [inbox] }).stage('operate', judge),
  flow('asks', { input: LIST, output: ANSWER }).stage(
    'enrich',
    { retry: { attempts: 1 } },
    enrich(sizes, { from: LIST, into: ANSWER }),
  ),
];
