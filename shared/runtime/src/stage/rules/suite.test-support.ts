import type { Database } from '@vetro/store';
import { describeIsolation } from './isolation.test-support.js';
import { describeOutages } from './outages.test-support.js';
import { describePublishing } from './publishing.test-support.js';
import { describeRepeats } from './repeats.test-support.js';

/** The delivery rules, on either database. */
export function describeDeliveryRules(database: () => Database): void {
  for (const describe of [describeIsolation, describeRepeats, describeOutages, describePublishing]) describe(database);
}
