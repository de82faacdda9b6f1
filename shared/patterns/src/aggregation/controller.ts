import {
  type AnyFlow,
  checkOptions,
  type FlowDefinition,
  noTelemetry,
  OPTIONAL,
  only,
  type Sql,
  systemClock,
  UsageError,
} from '@vetro/core';
import { type Database, transaction } from '@vetro/store';
import { z } from 'zod';
import { COMPLETED_BY, type CompletedBy } from '../strategies/strategy.js';
import { GROUPS_CHANNEL } from './alarm.js';
import { keyRejection } from './arrival.js';
import { openGroups } from './flush.js';
import type { AggregatorPlace } from './repository.js';
import { type Aggregator, Update } from './update.js';

/** A group that still takes messages. */
export interface OpenGroup {
  readonly key: string;
  /** The id that its aggregate will have. */
  readonly id: string;
  readonly size: number;
  readonly bytes: number;
  readonly openedAt: Date;
  /** When its timeout or the interval completes it. */
  readonly dueAt: Date | null;
}

/** Over all workers, since the aggregator first ran. */
export interface GroupStatistics {
  readonly open: number;
  /** Messages taken. */
  readonly received: number;
  readonly completed: number;
  readonly discarded: number;
  readonly completedBy: Readonly<Record<CompletedBy, number>>;
}

/** Watches and steers one aggregator, from any process. Each command returns the number of groups that it ended. */
export interface GroupController {
  readonly stage: string;
  /** In key order; 100 unless `limit` is set. For the next page, pass the last key as `after`. */
  list(page?: { readonly after?: string | undefined; readonly limit?: number | undefined }): Promise<OpenGroup[]>;
  openCount(): Promise<number>;
  statistics(): Promise<GroupStatistics>;
  /** The group takes no more messages from now on, and a worker of its stage sends it on. */
  complete(key: string): Promise<number>;
  completeAll(): Promise<number>;
  discard(key: string): Promise<number>;
  discardAll(): Promise<number>;
}

// Registered, as a flow may import another copy of the package than the command that runs it.
export const CONTROLLER = Symbol.for('vetro.groupController');

export interface Controlled {
  [CONTROLLER](place: AggregatorPlace): GroupController;
}

/** One for each of the flow's aggregators. `stem` is the deployment's prefix and the flow's name. */
export function groupControllers(flow: FlowDefinition, stem: string, database: Sql): GroupController[] {
  return flow.stages.flatMap(({ name: stage, steps, options: { formerName } }) =>
    steps.flatMap(
      (step) => (step as Partial<Controlled>)[CONTROLLER]?.({ sql: database, flow: stem, stage, formerName }) ?? [],
    ),
  );
}

const OPTIONS = only({
  sql: z.object({}, 'must be a database'),
  stage: OPTIONAL.text,
  prefix: z.string('must be text').optional(),
});

/**
 * The controller of a flow's aggregator. `sql` is that of a running flow, of the test kit or of an executor.
 * `stage` says which aggregator, where there are several; `prefix` is `VETRO_PREFIX` unless set.
 *
 * @example
 * await groupController(readings, { sql: running.sql }).complete('sensor-7');
 */
export function groupController(
  flow: AnyFlow,
  options: { readonly sql: Sql; readonly stage?: string; readonly prefix?: string },
): GroupController {
  checkOptions('groupController', OPTIONS, options);
  const { definition } = flow;
  const { sql, stage, prefix = process.env.VETRO_PREFIX ?? '' } = options;
  const all = groupControllers(definition, prefix + definition.name, sql);
  const [only, ...others] = all.filter((one) => one.stage === (stage ?? one.stage));
  if (only && others.length === 0) return only;
  if (all.length === 0) throw new UsageError(`Flow '${definition.name}' has no aggregator`);
  throw new UsageError(`Say which aggregator is meant, by its stage: ${all.map((one) => one.stage).join(', ')}`);
}

/** Anything but a whole database is a transaction already. */
function atomically<Result>(sql: Sql, work: (sql: Sql) => Promise<Result>): Promise<Result> {
  return 'embedded' in sql ? transaction(sql as Database, work) : work(sql);
}

export function controllerOf(aggregator: Aggregator, place: AggregatorPlace): GroupController {
  const { sql: database, flow, stage } = place;
  const store = aggregator.repository.open(place);

  const end = (keys: readonly string[], discard: boolean): Promise<number> =>
    atomically(database, async (sql) => {
      const update = await Update.begin(aggregator, { ...place, sql, clock: systemClock, telemetry: noTelemetry });
      let ended = 0;
      await update.change(
        keys.filter((key) => !keyRejection(key)),
        {
          apply(ledger) {
            const open = ledger.keys().filter((key) => !ledger.get(key)?.ending);
            for (const key of open) {
              if (discard) ledger.end(key, 'force', 0, true);
              else ledger.endLater(key);
            }
            return open;
          },
          taken(open, lost, attempt, again) {
            if (lost.size > 0 && !again)
              throw new Error(`Workers changed the group first, at each of ${attempt} tries`);
            ended += open.length - lost.size;
          },
        },
      );
      await update.finish();
      if (ended > 0 && !discard) await sql.query('select pg_notify($1, $2)', [GROUPS_CHANNEL, flow]);
      return ended;
    });

  async function endAll(discard: boolean): Promise<number> {
    let ended = 0;
    for await (const page of openGroups(store)) {
      const keys = page.map(({ key }) => key);
      ended += await end(keys, discard);
    }
    return ended;
  }

  return {
    stage,
    list: async ({ after = '', limit = 100 } = {}) =>
      (await store.list(after, limit)).map(({ key, generation, size, bytes, openedAt, dueAt }) => ({
        key,
        id: generation,
        size,
        bytes,
        openedAt: new Date(openedAt),
        dueAt: dueAt === null ? null : new Date(dueAt),
      })),
    openCount: () => store.count(),
    async statistics() {
      const counts = await aggregator.repository.counts?.(place).read();
      const count = (event: string): number => counts?.get(event) ?? 0;
      return {
        open: await store.count(),
        received: count('received'),
        completed: COMPLETED_BY.reduce((total, by) => total + count(by), 0),
        discarded: count('discarded'),
        completedBy: Object.fromEntries(COMPLETED_BY.map((by) => [by, count(by)])) as Record<CompletedBy, number>,
      };
    },
    complete: (key) => end([key], false),
    completeAll: () => endAll(false),
    discard: (key) => end([key], true),
    discardAll: () => endAll(true),
  };
}
