import { isThenable, type MessageView } from '@vetro/core';

/** Asks something of a key's value. The message is there for its headers and other keys. */
export type Condition<Value> = (value: Value, message: MessageView) => boolean;

/** A promise is truthy, so an async condition would let every message through. */
export function holds(answer: unknown, name: string): boolean {
  if (!isThenable(answer)) return Boolean(answer);
  answer.then(undefined, () => {});
  throw new TypeError(`The condition of ${name} returned a promise. Fetch what it needs in a step before it`);
}
