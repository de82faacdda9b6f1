import { randomBytes } from 'node:crypto';

/** Such as `test_3fa94c01b2_`: valid in the name of a queue, topic, Redis key or table. */
export function uniquePrefix(): string {
  return `test_${randomBytes(5).toString('hex')}_`;
}
