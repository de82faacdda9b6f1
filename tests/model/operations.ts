import type { Case, Round } from './case.js';
import type { ExpectedFailure } from './expectation.js';
import { type Item, referenceOf, requestOf, rootOf } from './item.js';

/** An action, with its choice made. */
export type Operation =
  | { readonly kind: 'send'; readonly item: Item; readonly callers: readonly string[]; readonly waitMs: number }
  | {
      readonly kind: 'replay';
      readonly item: Item;
      readonly failure: ExpectedFailure;
      readonly isEdited: boolean;
      readonly waitMs: number;
    };

const FIRST_EDITED_VERSION = 10;

/**
 * The round's operations. An action is left out if it would race with an earlier one for an id or for an idempotent
 * consumer's reference, because either could then rightly win.
 */
export function operationsOf({ keys }: Case, round: Round, failures: readonly ExpectedFailure[]): Operation[] {
  const operations: Operation[] = [];
  const isFree = ({ id }: Item): boolean =>
    operations.every(({ item }) => referenceOf(rootOf(item.id)) !== referenceOf(rootOf(id)));
  for (const [at, action] of round.actions.entries()) {
    const { waitMs } = action;
    if ('message' in action) {
      const item = requestOf(action.message, action.version, keys);
      const caller = `caller-${round.number}-${at}`;
      const callers = action.kind === 'send' ? [caller] : [caller, `${caller}-again`];
      if (isFree(item)) operations.push({ kind: 'send', item, callers, waitMs });
      continue;
    }
    const open = failures.filter(({ status, message }) => status === 'open' && isFree(message.item));
    const failure = open[action.choice % open.length];
    if (!failure) continue;
    const { item } = failure.message;
    // A part, an aggregate and an output have no request of their own to edit.
    const isEdited = action.kind === 'edit' && /^msg\d+$/.test(item.id) && !failure.output;
    const version = isEdited ? FIRST_EDITED_VERSION + round.number : item.version;
    operations.push({ kind: 'replay', item: { ...item, version }, failure, isEdited, waitMs });
  }
  return operations;
}
