import { type Context, UsageError } from '@vetro/core';
import type { Database } from '@vetro/store';

/** Work that needs a second connection would wait for the message's own transaction, which waits for the work. */
export function refuseInsideEmbeddedTransaction(work: string, context: Context, database: Database): void {
  if (!database.embedded || !context.inTransaction) return;
  throw new UsageError(
    `${work} needs a second connection while this message is in its transaction, and the embedded store has one. ` +
      'Put the step before the first use of `sql` or in another stage, or set DATABASE_URL.',
  );
}
