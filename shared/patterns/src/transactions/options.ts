import { type Isolation, UsageError } from '@vetro/core';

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

export function checkTransactionOptions(options: TransactionOptions): void {
  const { propagation, isolation, timeoutMs, attempts, onRollbackOnly, ...unknown } = options;
  const oneOf = (name: string, value: string | undefined, allowed: readonly string[]): string[] =>
    value === undefined || allowed.includes(value)
      ? []
      : [`${name} must be one of ${allowed.join(', ')}; found ${value}`];
  const problems = [
    ...oneOf('propagation', propagation, PROPAGATIONS),
    ...oneOf('isolation', isolation, ISOLATIONS),
    ...oneOf('onRollbackOnly', onRollbackOnly, ['reject', 'continue']),
    ...Object.entries({ timeoutMs, attempts })
      .filter(([, value]) => value !== undefined && !(value >= 1))
      .map(([name, value]) => `${name} must be at least 1; found ${value}`),
    ...Object.keys(unknown).map((name) => `there is no option '${name}'`),
  ];
  if (problems.length > 0) throw new UsageError(problems.map((problem) => `A transaction: ${problem}`));
}
