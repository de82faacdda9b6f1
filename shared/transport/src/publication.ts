import { PublishError, type PublishFailure } from './publish-error.js';
import type { Outgoing } from './transport.js';

/**
 * Collects the results of one `publish` call, and settles when every message has one. The publisher must report each
 * message exactly once. A confirmation only lowers a counter, so a successful call allocates nothing per message here.
 */
export class Publication {
  readonly result: Promise<void>;
  readonly #server: string;
  #pending: number;
  #failures: Map<Outgoing, PublishFailure> | undefined;
  /** The failure that the error's message quotes. */
  #headline: { failure: PublishFailure; cause: unknown } | undefined;
  #listeners: (() => void)[] | undefined;
  #resolve!: () => void;
  #reject!: (error: PublishError) => void;

  /** `server` begins the error's message, and is a phrase such as `Kafka at kafka://host:9092`. */
  constructor(server: string, messageCount: number) {
    this.#server = server;
    this.#pending = messageCount;
    this.result = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    if (messageCount === 0) this.#resolve();
  }

  confirm(): void {
    if (--this.#pending === 0) this.#settle();
  }

  fail(message: Outgoing, failure: PublishFailure, cause?: unknown): void {
    this.#failures ??= new Map();
    this.#failures.set(message, failure);
    // A retryable failure is quoted in preference, because it is the one that the caller will be waiting on.
    if (!this.#headline || (this.#headline.failure.isPermanent && !failure.isPermanent)) {
      this.#headline = { failure, cause };
    }
    if (--this.#pending === 0) this.#settle();
  }

  /** Calls the listener as the last message gets its result, which is before the caller can react to `result`. */
  onSettled(listener: () => void): void {
    this.#listeners ??= [];
    this.#listeners.push(listener);
  }

  #settle(): void {
    if (this.#listeners) for (const listener of this.#listeners) listener();
    if (this.#failures && this.#headline) {
      const { failure, cause } = this.#headline;
      this.#reject(new PublishError(`${this.#server}: ${failure.reason}`, this.#failures, { cause }));
    } else this.#resolve();
  }
}
