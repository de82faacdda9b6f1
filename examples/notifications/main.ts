import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { start } from 'vetro';
import notifications from './flow.js';

const EVENTS = [
  { eventId: 'e-1', userId: 'u-1', parcel: 'P-100' },
  { eventId: 'e-1', userId: 'u-1', parcel: 'P-100' },
  { eventId: 'e-2', userId: 'u-2', parcel: 'P-101' },
  { eventId: 'e-3', userId: 'u-9', parcel: 'P-102' },
  { eventId: 'e-4', userId: 'u-1', parcel: 'soon' },
];

// A store of its own, whatever servers the environment names.
const folder = await mkdtemp(join(tmpdir(), 'notifications-'));
const embedded = { DATABASE_URL: '', VETRO_BROKER_URL: '', REDIS_URL: '', VETRO_DATA_DIR: folder };
const running = await start(notifications, { env: { ...embedded, PORT: '0', LOG_LEVEL: 'error' } });
try {
  await running.sql.query(`insert into users values
    ('u-1', 'Lamps & Co', 'lamps@example.com', false), ('u-2', 'Desks Ltd', 'desks@example.com', true)`);
  for (const event of EVENTS) {
    const outcome = await running.send(event);
    console.log(`${event.eventId}: ${outcome?.status}${outcome && 'reason' in outcome ? ` (${outcome.reason})` : ''}`);
  }
} finally {
  await running.stop();
  await rm(folder, { recursive: true });
}
