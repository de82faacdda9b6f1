import { start } from 'vetro';
import { createSandbox } from '../sandbox.js';
import notifications from './flow.js';

const EVENTS = [
  { eventId: 'e-1', userId: 'u-1', parcel: 'P-100' },
  { eventId: 'e-1', userId: 'u-1', parcel: 'P-100' },
  { eventId: 'e-2', userId: 'u-2', parcel: 'P-101' },
  { eventId: 'e-3', userId: 'u-9', parcel: 'P-102' },
  { eventId: 'e-4', userId: 'u-1', parcel: 'soon' },
];

const sandbox = await createSandbox();
const running = await start(notifications, { env: sandbox.env });

try {
  await running.sql.query(`insert into users values
    ('u-1', 'Lamps & Co', 'lamps@example.com', false), ('u-2', 'Desks Ltd', 'desks@example.com', true)`);
  for (const event of EVENTS) {
    const outcome = await running.send(event);
    console.log(`${event.eventId}: ${outcome?.status}${outcome && 'reason' in outcome ? ` (${outcome.reason})` : ''}`);
  }
} finally {
  await running.stop();
  await sandbox.remove();
}
