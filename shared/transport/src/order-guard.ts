import type { Publication } from './publication.js';
import type { PublishFailure } from './publish-error.js';
import type { Outgoing } from './transport.js';

/**
 * Keeps later messages from overtaking a failed message whose caller has not been told yet.
 *
 * Suppose that a call has messages for partitions A and B. A fails at once, but the call stays open because B is slow.
 * The caller knows of no failure, so it publishes another message for A. If that message were sent, it would be stored
 * before the retry of the first one. So a publisher asks `failureOf(A)` before it accepts a message, and fails the
 * message in the same way if there is an answer.
 *
 * Messages that are turned away like this must not be reported through `fail`. Under a steady stream of overlapping
 * calls, each would extend the block to the next call, and the partition would never be tried again.
 */
export class OrderGuard<Destination> {
  readonly #blocks = new Map<Destination, { failure: PublishFailure; publications: Set<Publication> }>();

  failureOf(destination: Destination): PublishFailure | undefined {
    return this.#blocks.get(destination)?.failure;
  }

  /** Reports a retryable failure, and blocks the destination until the publication has settled. */
  fail(
    destination: Destination,
    publication: Publication,
    message: Outgoing,
    failure: PublishFailure,
    cause?: unknown,
  ): void {
    const block = this.#blocks.get(destination) ?? { failure, publications: new Set<Publication>() };
    if (!block.publications.has(publication)) {
      this.#blocks.set(destination, block);
      block.publications.add(publication);
      publication.onSettled(() => {
        block.publications.delete(publication);
        if (block.publications.size === 0) this.#blocks.delete(destination);
      });
    }
    publication.fail(message, failure, cause);
  }
}
