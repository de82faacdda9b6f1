import { failuresOf, type PublishFailure } from './publish-error.js';
import type { Outgoing } from './transport.js';

export const messageTo = (queue: string, text: string, key = 'one'): Outgoing => ({
  queue,
  key,
  body: Buffer.from(text),
});

/** The error of a call that must fail. */
export function rejectionOf(call: Promise<unknown>): Promise<unknown> {
  return call.then(
    () => Promise.reject(new Error('Expected the call to fail, but it succeeded')),
    (error: unknown) => error,
  );
}

/** The unconfirmed messages of a `publish` call that must fail with a `PublishError`. */
export async function failuresFrom(publishing: Promise<unknown>): Promise<ReadonlyMap<Outgoing, PublishFailure>> {
  const error = await rejectionOf(publishing);
  const failures = failuresOf(error);
  if (!failures) throw new Error('Expected a PublishError', { cause: error });
  return failures;
}
