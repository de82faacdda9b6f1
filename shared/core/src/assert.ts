/** Throws if one of Vetro's own invariants is broken. It stays on in production, so the condition must be cheap. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new BrokenInvariant(`This is a bug in Vetro. It expected that ${invariant}`);
}

/** No message is to blame for it, so it stops the worker and is never stored as a failure. */
export class BrokenInvariant extends Error {
  readonly #isBroken = true;

  /** Unlike `instanceof`, this cannot throw, whatever a user's code has thrown. */
  static is(error: unknown): error is BrokenInvariant {
    return typeof error === 'object' && error !== null && #isBroken in error;
  }
}
