import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { start } from 'vetro';
import parcels from './flow.js';

const scratch = await mkdtemp(join(tmpdir(), 'vetro-table-poller-'));
const env = { PORT: '0', LOG_LEVEL: 'error', VETRO_DATA_DIR: scratch, DATABASE_URL: '', BROKER_URL: '', REDIS_URL: '' };
const running = await start(parcels, { env });

try {
  while ((await running.sql.query("select from parcels where state = 'new'")).rowCount > 0) await delay(50);
  const { rows } = await running.sql.query('select id, state, carrier from parcels order by id');
  for (const { id, state, carrier } of rows) console.log(`Parcel ${id}: ${state}, ${carrier ?? 'no carrier'}`);
} finally {
  await running.stop();
  await rm(scratch, { recursive: true });
}
