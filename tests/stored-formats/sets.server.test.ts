import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { silentLog } from '@vetro/core';
import { type Database, openDatabase, openRedis, type RedisConnection, redisIdempotentRepository } from '@vetro/store';
import { createDatabase, describeWith, type PrivateServer, startRedis } from '@vetro/test-servers';
import { afterAll, beforeAll, beforeEach, expect, it, onTestFinished } from 'vitest';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { carryOn, restore, SETS, SETS_FOLDER } from './carry-on.js';
import { deployment } from './deployment.js';
import { writeSet } from './write-set.js';

// When a stored format changes, add a set and keep the old ones as they are:
//   NEW_SET=003 npx vitest run tests/stored-formats/sets -t 'written now'
const { NEW_SET } = process.env;

async function restored(set: string): Promise<Database> {
  const made = await createDatabase();
  const database = await openDatabase(made.url, { log: silentLog });
  onTestFinished(() => database.close().then(made.drop));
  await restore(set, database);
  return database;
}

describeWith('postgres', 'stored formats', () => {
  // Of its own, as the keys of a set have no prefix.
  let server: PrivateServer;
  let redis: RedisConnection;
  beforeAll(async () => {
    server = await startRedis();
    redis = await openRedis(server.url, silentLog);
  });
  beforeEach(async () => void (await redis.command('flushall')));
  afterAll(() => redis.close().then(() => server.remove()));

  async function open(set: string): Promise<void> {
    const database = await restored(set);
    await redis.command(
      'mset',
      ...Object.entries<string>(JSON.parse(readFileSync(join(set, 'redis.json'), 'utf8'))).flat(),
    );
    const { rows } = await database.query("select fingerprint as done from orders where id = 'billed-1'");
    expect(await redisIdempotentRepository(redis).claim(['orders:operate:billed-1'], 'me', 1000)).toEqual(rows);
    await carryOn(database, redis);
  }

  it.each(SETS)('carries on from set %s', (name) => open(join(SETS_FOLDER, name)));

  it('carries on from a set written now', async () => {
    const scratch = mkdtempSync(join(tmpdir(), 'vetro-set-'));
    onTestFinished(() => rmSync(scratch, { recursive: true }));
    const set = NEW_SET ? join(SETS_FOLDER, NEW_SET) : join(scratch, 'set');
    await writeSet(set, redis);
    await open(set);
  });

  it.each([
    {
      what: 'an outbox row',
      later: "update vetro.outbox set parcels = overlay(parcels placing 'outbox/9' from 1) where flow = 'orders'",
      back: "update vetro.outbox set parcels = overlay(parcels placing 'outbox/1' from 1), free_at = now()",
      message: /outbox row of format outbox\/9.*Upgrade this worker/,
    },
    {
      what: 'a schema',
      later:
        "insert into vetro.migrations select owner, 999, 'later', true from vetro.migrations where name = 'delivery'",
      back: 'delete from vetro.migrations where version = 999',
      message: /migration 999 \('later'\).*Upgrade this worker/,
    },
  ])('stops at $what from a later release, and loses nothing', async ({ later, back, message }) => {
    const database = await restored(join(SETS_FOLDER, SETS[0] as string));
    await database.query(later);
    const fleet = await deployment(database, redis, 300);
    const error = await fleet.start(orderPipeline, { stages: ['transform'] }).failed;
    await fleet.close();
    expect(String(error)).toMatch(message);
    await database.query(back);
    await carryOn(database, redis);
  });
});
