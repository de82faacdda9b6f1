/** The SQLSTATE of an error from Postgres, also when an ORM or an executor has wrapped it. */
export function sqlState(error: unknown, depth = 0): string | undefined {
  if (typeof error !== 'object' || error === null || depth > 5) return undefined;
  if ('severity' in error && 'code' in error && typeof error.code === 'string') return error.code;
  return 'cause' in error ? sqlState(error.cause, depth + 1) : undefined;
}

/** A deadlock or a serialisation failure: the whole transaction can simply be run again. */
export function isContention(error: unknown): boolean {
  const state = sqlState(error);
  return state === '40001' || state === '40P01';
}

// Connection, login, missing database, resources, shutdown, I/O, a demoted primary, a session ended for idling.
const UNAVAILABLE = /^(08(?!P01)|28|3D000|53|57P|58|25006|25P03)/;

/** Whether the server, not the statement, is at fault. */
export function isUnavailable(error: unknown): boolean {
  const state = sqlState(error);
  if (state) return UNAVAILABLE.test(state);
  // What the client throws for a value that it cannot send. Anything else comes from the socket.
  return !(error instanceof TypeError || error instanceof RangeError);
}
