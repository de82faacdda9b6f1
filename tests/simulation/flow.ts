import {
  type Context,
  destination,
  type Executor,
  executor,
  type FlowDefinition,
  flow,
  type InboxTable,
  key,
  type Message,
  provided,
  Rejection,
  writer,
} from '@vetro/core';
import { z } from 'zod';
import type { Life } from './life.js';
import type { Request, Scenario, StageName } from './scenario.js';
import { type Effect, type Session, sqlError } from './tables.js';
import type { FlowStatements } from './transaction.js';
import type { World } from './world.js';

const REQUEST = key('request', z.custom<Request>());
/** Different on every execution, so that an output shows which one it came from. */
const STAMP = key('stamp', z.number());
const DOCUMENT = key('document', z.object({ n: z.number(), booked: z.number(), saved: z.number() }));
const SAVED = destination('saved');
const TALLIED = destination('tallied');
const TOO_MANY_HEADERS = { padding: 'x'.repeat(20_000) };

export const PARTS = ['a', 'b'];

/** The process that an executor runs in. `die` kills it. */
export const PROCESS = provided<{ readonly life: Life; die(): void }>('process');

const STATEMENTS: Record<string, (session: Session, values: never) => unknown> = {
  'insert effects': (session, effects: Effect[]) => void session.effects.push(...effects),
  'insert documents': (session, rows: { id: string }[]) => session.insertNew('documents', rows),
  'select documents': (session, ids: string[]) => ids.flatMap((id) => session.get(`documents/${id}`) ?? []),
  'lock account': (session, [account]: [number]) => session.lock(`accounts/${account}`),
  'break a constraint': () => Promise.reject(sqlError('23514', 'a check constraint is violated')),
};

export const statements: FlowStatements = (session, text, values) => STATEMENTS[text]?.(session, values as never);

const documents: InboxTable = {
  key: DOCUMENT,
  insert: async (rows, sql) => (await sql.query<string>('insert documents', rows)).rows,
  find: async (ids, sql) => (await sql.query<never>('select documents', ids)).rows,
};

const effects = writer('effects', async (rows: (Effect & { trait: string })[], { sql, fail }) => {
  if (rows.some(({ trait }) => trait === 'breaks a constraint')) await sql.query('break a constraint');
  const isRefused = ({ trait }: { trait: string }): boolean => trait === 'refused by its writer';
  for (const [at, row] of rows.entries()) if (isRefused(row)) fail(at, new Rejection('refused', 'refused'));
  await sql.query(
    'insert effects',
    rows.filter((row) => !isRefused(row)),
  );
});

export function simulatedFlow(scenario: Scenario): FlowDefinition {
  const worldOf = ({ use }: Context): World => use(PROCESS).life.world;
  const forever = (): Promise<never> => new Promise(() => {});

  async function makeEffect(style: string, row: Effect & { trait: string }, context: Context): Promise<void> {
    const { sql, write } = context;
    if (style.endsWith('writer') || row.trait === 'refused by its writer') return write(effects, row);
    await sql.query('insert effects', [row]);
    // Opposite lock orders make workers deadlock.
    for (const account of worldOf(context).pick([[], [0, 1], [1, 0]])) await sql.query('lock account', [account]);
    if (row.trait === 'breaks a constraint') await sql.query('break a constraint');
  }

  /** Does all that a stage has in common, with the message's trait after its effect, and then its own work. */
  function step(stage: StageName, work: (message: Message, context: Context) => unknown): Executor {
    const style: string | undefined = scenario.styles[stage as 'book'];
    return executor<string, string>({
      name: stage,
      once: stage === 'save' ? documents : style?.startsWith('guarded') === true,
      uses: [PROCESS],
      publishes: [SAVED, TALLIED],
      async execute(message, context) {
        const { life, die } = context.use(PROCESS);
        const { world } = life;
        const { key, n, at, trait: own } = message.get(REQUEST);
        const trait = at === stage ? own : 'healthy';
        const { id, attempt } = message;
        if (attempt > 1 && !scenario.hangs && !['flaky', 'faulty', 'breaks a constraint'].includes(trait))
          world.violations.push(`${id} spent an attempt at ${stage} with no fault of its own`);
        if (world.chance(0.3)) await life.call('api', 'call out', () => {});
        if (style) await makeEffect(style, { stage, id, key, value: n, trait }, context);
        if (trait === 'deadly') die();
        if (trait === 'deadly' || (trait === 'hangs once' && attempt === 1)) await forever();
        if (trait === 'faulty' || (trait === 'flaky' && attempt === 1)) throw new Error('a fault');
        if (trait === 'rejected') return message.reject('unwanted', 'unwanted');
        if (trait === 'too large') return context.publish(SAVED, {}, { headers: TOO_MANY_HEADERS });
        return trait === 'stops' ? message.stop() : work(message, context);
      },
    });
  }

  const steps = {
    check: step('check', () => {}),
    book: step('book', (message, context) => message.set(STAMP, worldOf(context).steps)),
    save: step('save', (message, context) => {
      message.set(DOCUMENT, { n: message.get(REQUEST).n, booked: message.get(STAMP), saved: worldOf(context).steps });
      context.publish(SAVED, DOCUMENT);
    }),
    split: step('split', async (message, { emit }) => {
      for (const part of PARTS) await emit(message.copy({ id: `${message.id}.${part}` }));
      message.stop();
    }),
    tally: step('tally', (message, context) =>
      context.publish(TALLIED, { n: message.get(REQUEST).n, tallied: worldOf(context).steps }),
    ),
  } as Record<StageName, Executor<never, never>>;

  return flow('sim', { input: REQUEST, id: ({ id }) => id, partitionBy: ({ key }) => key, ordered: scenario.ordered })
    .stage('check', steps.check)
    .stage('book', steps.book)
    .stage('save', steps.save)
    .afterwards([REQUEST])
    .stage('split', steps.split)
    .stage('tally', steps.tally).definition;
}
