import { type Database, openEmbeddedDatabase } from '@vetro/store';
import { afterAll, beforeAll } from 'vitest';
import { describeStageWorker } from './stage-suite.test-support.js';

let database: Database;

beforeAll(async () => {
  database = await openEmbeddedDatabase();
});
afterAll(() => database.close());

describeStageWorker(() => database);
