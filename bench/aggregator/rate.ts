import { randomUUID } from 'node:crypto';
import { aggregate, executor, flow, key, strategies, z } from 'vetro';
import { startFleet, until } from './fleet.js';

const ITEM = key('item', z.object({ key: z.string(), id: z.string() }));
const LINE = key('line', z.string());

export interface Load {
  readonly keys: number;
  readonly groupSize: number;
  readonly messages: number;
  readonly writers: number;
  /** Messages sent before waiting for them, so that a group grows over many transactions. All unless set. */
  readonly wave?: number;
}

/** Messages a second, after a warm-up of the same size. It throws unless each is delivered exactly once. */
export async function vetroRate(url: string, load: Load): Promise<number> {
  const { keys, groupSize, messages, writers, wave = messages } = load;
  let delivered: string[] = [];
  const joining = flow(`bench-${randomUUID()}`, { input: ITEM, id: ({ id }) => id }).stage(
    'group',
    aggregate({
      from: ITEM,
      into: LINE,
      correlateBy: (message) => message.get(ITEM).key,
      strategy: strategies.joined(',', ({ id }) => id),
      completionSize: groupSize,
    }),
    executor({
      name: 'Count',
      needs: [LINE],
      execute: (message) => void delivered.push(...message.get(LINE).split(',')),
    }),
  );
  const fleet = await startFleet(joining, url, writers);
  try {
    let seconds = 0;
    for (const round of ['w', 'o']) {
      delivered = [];
      const bodies = Array.from({ length: messages }, (_, n) => ({ key: round + (n % keys), id: `${round}-${n}` }));
      const startedAt = performance.now();
      for (let from = 0; from < messages; from += wave) {
        await fleet.send(bodies.slice(from, from + wave));
        await fleet.idle();
      }
      await until('every aggregate', () => delivered.length >= messages);
      seconds = (performance.now() - startedAt) / 1000;
      if (delivered.length !== messages || new Set(delivered).size !== messages)
        throw new Error(
          `Sent ${messages}, but ${delivered.length} arrived, ${new Set(delivered).size} of them distinct`,
        );
    }
    return messages / seconds;
  } finally {
    await fleet.stop();
  }
}
