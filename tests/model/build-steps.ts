// Makes real executors, from the public building blocks, out of a case's steps.

import {
  type Context,
  type Destination,
  destination,
  type Executor,
  type InboxTable,
  key,
  type Message,
  type MessageView,
  Outage,
  Rejection,
  writer,
} from '@vetro/core';
import { idempotent, markRollbackOnly, split, sqlQuery, transacted } from '@vetro/patterns';
import { z } from 'zod';

import { destinationOf, type Quirk, type Step } from './case.js';
import { SLOW_JSON } from './endpoints.js';
import { entryOf, type Item, isEven, partsOf, quirkOf, referenceOf } from './item.js';
import { ODD_VALUES } from './odd-values.js';
import { LIFE, type RunLog } from './run-log.js';
import { JOURNAL_INSERT, type JournalRow } from './statements.js';

export const ITEM = key('item', z.object({ id: z.string(), key: z.string(), version: z.number(), owner: z.string() }));
export const TRAIL = key('trail', z.string());

const OWN_OUTAGE_MS = 150;

export const trailOf = (message: MessageView): string => message.getOrNull(TRAIL) ?? '';

const consumerIdOf = (message: MessageView): string => referenceOf(message.get(ITEM).id);

interface Write extends JournalRow {
  readonly quirk: Quirk | undefined;
}

const journalWriter = (name: string) =>
  writer(name, async (rows: Write[], { sql, fail }) => {
    const isDeclined = ({ quirk }: Write): boolean => quirk?.does === 'writer declines';
    for (const [at, row] of rows.entries()) if (isDeclined(row)) fail(at, new Rejection('declined', 'declined'));
    await sql.query(
      'insert rows',
      rows.filter((row) => !isDeclined(row)),
    );
    for (const { quirk } of rows) if (quirk?.does === 'writer throws') throw ODD_VALUES[quirk.oddity]?.();
  });

const WRITERS = [journalWriter('first'), journalWriter('second')] as const;

const DOCUMENT = key('document', z.string());

const DOCUMENTS: InboxTable = {
  key: DOCUMENT,
  insert: async (rows, sql) => (await sql.query<string>('insert documents', rows)).rows,
  find: async (ids, sql) => (await sql.query<never>('select documents', ids)).rows,
};

type Steps = [Executor, ...Executor[]];

const NOTHING: Executor = { name: 'nothing', execute() {} };

export class StepBuilder {
  private readonly destinations = new Map<string, Destination>();

  constructor(
    private readonly stage: string,
    private readonly log: RunLog,
    private readonly encodesSlowly: boolean,
  ) {}

  buildAll(steps: readonly Step[]): Steps {
    const built = steps.flatMap((step) => {
      const executor = this.watched(step, this.build(step));
      return step.kind === 'idempotent filter' ? [executor, this.writeOf(step)] : [executor];
    });
    return built.length > 0 ? (built as Steps) : [NOTHING];
  }

  private build(step: Step): Executor {
    const { name, kind } = step;
    const plain = (execute: Executor['execute']): Executor => ({ name, execute });

    switch (kind) {
      case 'decide':
        return plain(() => {});
      case 'once':
        return { ...plain(() => {}), once: true };
      case 'inbox table':
        return { ...plain((message) => message.set(DOCUMENT, name)), once: DOCUMENTS };
      case 'call':
        return plain((_, { use }) => use(LIFE).call('api', 'call out', () => {}));
      case 'stamp':
        return plain((message) => message.set(TRAIL, `${trailOf(message)}${name}@${this.log.round} `));
      case 'write':
        return this.writeOf(step);
      case 'batched sql':
        return sqlQuery(JOURNAL_INSERT, {
          name,
          batch: 'messages',
          params: { entry: (message) => JSON.stringify(this.rowOf(step, message)) },
        });
      case 'sql':
        return plain((message, { sql }) => {
          const row = this.rowOf(step, message);
          if (row.quirk?.does === 'ends its connection') return sql.query('terminate backend', [this.log.hasFaults]);
          return sql.query('insert rows', [row]);
        });
      case 'set local':
        return plain((message, { sql }) => sql.query('set local', [message.get(ITEM).id]));
      case 'lock':
        return plain(async (message, { sql }) => {
          for (const account of isEven(message.get(ITEM)) ? [0, 1] : [1, 0]) await sql.query('lock account', [account]);
          await sql.query('insert rows', [this.rowOf(step, message)]);
        });
      case 'publish': {
        const target = this.destinationFor(step);
        const execute: Executor['execute'] = (message, { publish }) => publish(target, this.rowOf(step, message).value);
        return { name, publishes: [target], execute };
      }
      case 'transacted':
        return transacted(...this.buildAll(step.steps));
      case 'optional block':
        return transacted({ propagation: 'nested', onRollbackOnly: 'continue' }, ...this.buildAll(step.steps));
      case 'split in place': {
        const steps = this.buildAll(step.steps);
        return split({ from: ITEM, into: ITEM, by: (item) => partsOf(item, true), steps, stopOnFailure: true });
      }
      // A consumer always writes. Only then does its stage have the inbox row that a redelivery needs.
      case 'idempotent filter':
        return idempotent({ id: consumerIdOf });
      case 'idempotent':
        return idempotent({
          id: consumerIdOf,
          steps: [this.writeOf(step), ...this.buildAll(step.steps)],
        });
    }
  }

  private writeOf(step: Step): Executor {
    return {
      name: step.name,
      execute: (message, { write }) => write(WRITERS[step.target as 0 | 1], this.rowOf(step, message)),
    };
  }

  /** Counts the step's runs, and adds its quirks. It stays synchronous where the step is. */
  private watched(step: Step, inner: Executor): Executor {
    const { log } = this;
    const quirkFor = (message: MessageView): Quirk | undefined => quirkOf(step, message.get(ITEM), log.round);
    return {
      ...inner,
      uses: [...(inner.uses ?? []), LIFE],
      isInterested: (message) => quirkFor(message)?.does !== 'skips',
      execute: (message, context) => {
        const item: Item = message.get(ITEM);
        const quirk = quirkFor(message);
        log.noteRun(step, item, quirk?.does, message, context);
        const result = inner.execute(message, context);
        if (!(result instanceof Promise)) return this.misbehave(quirk, message, context);
        return result.then(
          () => this.misbehave(quirk, message, context),
          (error) => {
            log.noteError(context.stage, item, error);
            throw error;
          },
        );
      },
    };
  }

  private misbehave(quirk: Quirk | undefined, message: Message, context: Context): Promise<never> | undefined {
    if (!quirk) return undefined;
    const { does, oddity } = quirk;
    if (does === 'stops') message.stop();
    if (does === 'rejects') message.reject('unwanted', 'unwanted \0');
    if (does === 'asks for rollback') markRollbackOnly(context);
    if (does === 'throws' || (does === 'throws once' && message.attempt === 1)) throw ODD_VALUES[oddity]?.();
    const { world, failedBy } = context.use(LIFE);
    if (does === 'throws outage' && world.now < this.log.roundStartedAt + OWN_OUTAGE_MS) {
      const outage = new Outage(`the executor's own service is down (failure ${world.nextSerial()})`);

      failedBy.add('api');
      this.log.noteError(context.stage, message.get(ITEM), outage);
      throw outage;
    }
    return does === 'hangs once' && message.attempt === 1 ? new Promise(() => {}) : undefined;
  }

  private rowOf(step: Step, message: MessageView): Write {
    const item = message.get(ITEM);
    const quirk = quirkOf(step, item, this.log.round);
    const value = entryOf(step.name, item, trailOf(message));
    const breaksConstraint = quirk?.does === 'breaks a constraint';
    return { stage: this.stage, id: item.owner, key: message.partitionKey, value, breaksConstraint, quirk };
  }

  private destinationFor(step: Step): Destination {
    const name = destinationOf(this.stage, step);
    if (!this.destinations.has(name))
      this.destinations.set(name, destination(name, this.encodesSlowly ? { format: SLOW_JSON } : {}));
    return this.destinations.get(name) as Destination;
  }
}
