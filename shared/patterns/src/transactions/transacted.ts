import {
  type Context,
  checkOptions,
  type Executor,
  type GivesOf,
  type Message,
  OPTIONAL,
  only,
  type Unmet,
  UsageError,
} from '@vetro/core';
import { outerNeeds } from '../inner-keys.js';
import { checkTransactionOptions, type TransactionOptions } from './options.js';
import { propagate } from './propagation.js';

const STEPS = only({ steps: OPTIONAL.steps });

/**
 * A step whose steps commit or roll back together, with what they write and publish. Options may come before them.
 *
 * @example
 * transacted(credit, debit);
 * transacted({ propagation: 'requires-new' }, recordAttempt);
 */
export function transacted<Steps extends readonly [optionsOrStep: TransactionOptions | Executor, ...Executor[]]>(
  ...optionsAndSteps: Steps
): Executor<NoInfer<Unmet<Steps>>, NoInfer<GivesOf<Steps[number]>>> {
  const [first, ...rest] = optionsAndSteps;
  const hasOptions = typeof first === 'object' && !('execute' in first);
  const [options, steps] = hasOptions ? [first, rest] : [{}, [...optionsAndSteps] as Executor[]];
  checkTransactionOptions(options);
  checkOptions('A transaction', STEPS, { steps });
  if (steps.length === 0) throw new UsageError('transacted() needs at least one step');
  const { propagation = 'required' } = options;
  const step: Executor = {
    name: 'transacted',
    needs: outerNeeds(steps),
    gives: steps.flatMap(({ gives = [] }) => gives),
    pattern: {
      branches: { [propagation]: steps },
      stores: propagation === 'required' || propagation === 'nested',
    },
    execute: (message, context) => propagate({ message, context, options, work: (inner) => inner.run(steps, message) }),
  };
  return step as Executor<never, never>;
}

/**
 * `transacted` for use inside an executor. The work must use the context that it is given.
 * The result is `undefined` only under `onRollbackOnly: 'continue'`.
 *
 * @example
 * await withTransaction(message, context, { propagation: 'nested' }, ({ sql }) => sql.query('delete from holds'));
 */
export function withTransaction<Result, Names extends string>(
  message: Message<Names>,
  context: Context,
  options: TransactionOptions & { readonly onRollbackOnly?: 'reject' },
  work: (context: Context) => Promise<Result> | Result,
): Promise<Result>;
export function withTransaction<Result, Names extends string>(
  message: Message<Names>,
  context: Context,
  options: TransactionOptions,
  work: (context: Context) => Promise<Result> | Result,
): Promise<Result | undefined>;
export async function withTransaction<Result>(
  message: Message,
  context: Context,
  options: TransactionOptions,
  work: (context: Context) => Promise<Result> | Result,
): Promise<Result | undefined> {
  checkTransactionOptions(options);
  return propagate({ message, context, options, work });
}
