import { type Database, openEmbeddedDatabase } from '@vetro/store';
import { afterAll, beforeAll } from 'vitest';
import { describeDeliveryRules } from './suite.test-support.js';

let database: Database;

beforeAll(async () => {
  database = await openEmbeddedDatabase();
});
afterAll(() => database.close());

describeDeliveryRules(() => database);
