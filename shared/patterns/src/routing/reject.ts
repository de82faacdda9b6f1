import type { MessageView } from '@vetro/core';
import type { FinalStep } from './branch.js';

/**
 * Rejects every message that reaches it, as the last step of a branch.
 *
 * @example
 * otherwise(reject('unsupported_country', 'We do not ship there'));
 */
export function reject(code: string, reason: string | ((message: MessageView) => string)): FinalStep {
  return {
    name: `Reject ${code}`,
    final: true,
    execute: (message) => message.reject(code, typeof reason === 'string' ? reason : reason(message)),
  };
}
