import { checkOptions, type Isolation, OPTIONAL, only } from '@vetro/core';

const PROPAGATIONS = ['required', 'requires-new', 'nested', 'mandatory', 'supports', 'not-supported', 'never'] as const;

/** Weakest first. */
export const ISOLATIONS: readonly string[] = ['read committed', 'repeatable read', 'serializable'];

/** How a block relates to the transaction around it, by Spring's rules. */
export type Propagation = (typeof PROPAGATIONS)[number];

/** Which transaction a block runs in, and how it ends. */
export interface TransactionOptions {
  /** `required` unless set. */
  readonly propagation?: Propagation;
  /** The level of a new transaction. One that is joined must be at least this strict. */
  readonly isolation?: Isolation;
  /** For the whole block. */
  readonly timeoutMs?: number;
  /** Tries of a `requires-new` block that meets a deadlock or a serialisation failure. 10 unless set. */
  readonly attempts?: number;
  /** After `markRollbackOnly` has rolled the block back: reject the message, which is the default, or go on. */
  readonly onRollbackOnly?: 'reject' | 'continue';
}

const { atLeast, oneOf } = OPTIONAL;

const OPTIONS = only<TransactionOptions>({
  propagation: oneOf(...PROPAGATIONS),
  isolation: oneOf(...ISOLATIONS),
  timeoutMs: atLeast(1),
  attempts: atLeast(1),
  onRollbackOnly: oneOf('reject', 'continue'),
});

export function checkTransactionOptions(options: TransactionOptions): void {
  checkOptions('A transaction', OPTIONS, options);
}
