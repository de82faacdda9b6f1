import { setTimeout as delay } from 'node:timers/promises';
import { start } from 'vetro';
import { createSandbox } from '../sandbox.js';
import parcels from './flow.js';

const sandbox = await createSandbox();
const running = await start(parcels, { env: sandbox.env });

try {
  while ((await running.sql.query("select from parcels where state = 'new'")).rowCount > 0) await delay(50);
  const { rows } = await running.sql.query('select id, state, carrier from parcels order by id');
  for (const { id, state, carrier } of rows) console.log(`Parcel ${id}: ${state}, ${carrier ?? 'no carrier'}`);
} finally {
  await running.stop();
  await sandbox.remove();
}
