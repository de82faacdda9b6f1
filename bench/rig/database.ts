import { createDatabase } from '../../tests/servers/src/database.js';
import type { Own } from './scope.js';

const SERVER = process.env.TEST_POSTGRES_URL ?? 'postgres://postgres@127.0.0.1:5432/postgres';

/** The URL of an empty database, which is dropped when the scope ends. */
export async function makeDatabase(own: Own): Promise<string> {
  return (await own(createDatabase(SERVER), ({ drop }) => drop())).url;
}
