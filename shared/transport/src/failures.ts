import { reasonOf } from '@vetro/core';
import type { PublishFailure } from './publish-error.js';
import type { Outgoing } from './transport.js';

export const retryable = (reason: string): PublishFailure => ({ reason, isPermanent: false });

export const refusal = (reason: string): PublishFailure => ({ reason, isPermanent: true });

export const tooLarge = (reason: string): PublishFailure => ({ reason, isPermanent: true, isTooLarge: true });

export function encodingFailure(queue: string, cause: unknown): PublishFailure {
  return refusal(`a message for ${queue} cannot be encoded: ${reasonOf(cause)}`);
}

/** The permanent failure of a message whose body cannot be sent, or undefined if the body is fine. */
export function bodyFailureOf({ body, queue }: Outgoing, maxBodyBytes: number): PublishFailure | undefined {
  if (!(body instanceof Uint8Array)) return encodingFailure(queue, 'its body is not a Buffer');
  if (body.length <= maxBodyBytes) return undefined;
  return tooLarge(`a body of ${body.length} bytes for ${queue} is larger than the limit of ${maxBodyBytes} bytes`);
}
