import { type EmbeddedDatabase, openEmbeddedDatabase } from '@vetro/store';
import { asDatabase, followRealWork } from './real-work.js';

// Starting PGlite takes seconds and emptying it milliseconds, so stopped kits hand theirs on.
const spare: EmbeddedDatabase[] = [];

export async function borrowDatabase(): Promise<EmbeddedDatabase> {
  const known = spare.pop();
  if (known) return known;
  const stopFollowing = followRealWork();
  return asDatabase(() => openEmbeddedDatabase()).finally(stopFollowing);
}

export async function returnDatabase(database: EmbeddedDatabase): Promise<void> {
  const connection = await database.connect();
  try {
    await connection.script('rollback');
    await connection.script(`
      do $$ declare name text; begin
        for name in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema$)' loop
          execute format('drop schema %I cascade', name);
        end loop;
      end $$;
      create schema public; reset all; discard temp; unlisten *; select pg_advisory_unlock_all()`);
  } finally {
    connection.release();
  }
  spare.push(database);
}
