import { causeChainOf, isRejection, type Outage, propertyOf } from './errors.js';

const HEALTH_CHECK = Symbol.for('vetro.healthCheck');

/**
 * Tells whether a server is really unavailable. A lost connection does not prove that, because one message's statement
 * can end its own connection. So each client attaches a check to the `Outage` that it throws, and the runtime runs the
 * check before it decides between waiting and spending one of the message's attempts.
 */
export interface HealthCheck {
  /** Checks that have the same subject are interchangeable, so the runtime runs only one of them. */
  readonly subject: string;
  /** True if no message can have caused the error, as when a connection is refused or Vetro's table is locked. */
  readonly isConfirmed?: boolean;
  /** Rejects while the server is unavailable. It runs no user code, and it settles within a bounded time. */
  run(): Promise<unknown>;
}

/** Returns the same error. The check is not enumerable, so it stays out of logs. */
export function withHealthCheck<Thrown extends Outage>(outage: Thrown, check: HealthCheck): Thrown {
  return Object.defineProperty(outage, HEALTH_CHECK, { value: check, configurable: true });
}

/** The check of the server error that is behind this error, if there is one. */
export function healthCheckOf(error: unknown): HealthCheck | undefined {
  if (isRejection(error)) return undefined;
  for (const cause of causeChainOf(error)) {
    const check = propertyOf(cause, HEALTH_CHECK);
    if (check) return check as HealthCheck;
  }
  return undefined;
}
