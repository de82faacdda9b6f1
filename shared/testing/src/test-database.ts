import { type EmbeddedDatabase, openEmbeddedDatabase } from '@vetro/store';

// Starting PGlite takes seconds and emptying it milliseconds, so stopped kits hand theirs on.
const spare: EmbeddedDatabase[] = [];

export async function borrowDatabase(): Promise<EmbeddedDatabase> {
  return spare.pop() ?? openEmbeddedDatabase();
}

export async function returnDatabase(database: EmbeddedDatabase): Promise<void> {
  const connection = await database.connect();
  await connection.script(`
    do $$ declare name text; begin
      for name in select nspname from pg_namespace where nspname !~ '^(pg_|information_schema$)' loop
        execute format('drop schema %I cascade', name);
      end loop;
    end $$;
    create schema public; reset all`);
  connection.release();
  spare.push(database);
}
