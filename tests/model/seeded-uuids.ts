import { createRequire } from 'node:module';
import type { World } from '../simulation/world.js';

const crypto = createRequire(import.meta.url)('node:crypto');

/**
 * An aggregate's id is a random UUID, and rows are locked in the order of their ids, so the real `randomUUID` would make
 * a seed run differently each time. The replacement reaches bundled code only, which looks the function up at each call.
 */
export async function withSeededUuids(world: World, work: () => Promise<void>): Promise<void> {
  const { randomUUID } = crypto;
  const digits = (value: number, count: number): string => value.toString(16).padStart(count, '0');
  crypto.randomUUID = () => `${digits(world.below(2 ** 32), 8)}-0000-4000-8000-${digits(world.nextSerial(), 12)}`;
  try {
    await work();
  } finally {
    crypto.randomUUID = randomUUID;
  }
}
