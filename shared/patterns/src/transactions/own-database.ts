import type { Scope } from '@vetro/core';
import { DATABASE, type Database } from '@vetro/store';

/** The worker's database. A direct call has none, only the `sql` that its caller gave. */
export function ownDatabase({ use }: Scope): Database | undefined {
  try {
    return use(DATABASE);
  } catch {
    return undefined;
  }
}
