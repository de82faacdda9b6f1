// The business data of the generated flows. The real executors and the interpreter both use it.

import type { Quirk, Step } from './case.js';

export interface Item {
  /** `msg3` for a request, `msg3/0` for its first part, and `grp1` for an aggregate. */
  readonly id: string;
  readonly key: string;
  /** Two versions under one id are different bodies. */
  readonly version: number;
  /** The id of the stage's message. It differs from `id` in a part of an in-place split. */
  readonly owner: string;
}

export const PARTS = 2;
export const GROUP_SIZE = 2;
/** Requests whose numbers differ by this are the same to the idempotent consumer. */
export const REFERENCES = 6;

const numberOf = (id: string): number => Number.parseInt(id.slice(3), 10);

export function requestOf(message: number, version: number, keys: number): Item {
  const id = `msg${message}`;
  return { id, key: `key${message % keys}`, version, owner: id };
}

/** The request or aggregate that a message, a part or an output comes from. */
export const rootOf = (id: string): string => id.split(/[/~]/, 1)[0] as string;

/** The requests and aggregates that a body, a pack or a row mentions. */
export const rootsIn = (text: string): Set<string> => new Set(text.match(/(msg|grp)\d+/g));

export const isEven = ({ id }: Item): boolean => numberOf(id) % 2 === 0;

export function referenceOf(id: string): string {
  return id.startsWith('msg') ? id.replace(/^msg\d+/, `ref${numberOf(id) % REFERENCES}`) : id;
}

export function partsOf(item: Item, isInPlace: boolean): Item[] {
  return Array.from({ length: PARTS }, (_, index) => {
    const id = `${item.id}/${index}`;
    return { ...item, id, owner: isInPlace ? item.owner : id };
  });
}

/** Exactly `GROUP_SIZE` ids belong to each group, so what a group holds does not depend on the order of arrival. */
export function groupOf({ id }: Pick<Item, 'id'>): string {
  return `grp${id.includes('/') ? numberOf(id) : Math.floor(numberOf(id) / GROUP_SIZE)}`;
}

export const aggregateOf = (group: string): Item => ({ id: group, key: group, version: 0, owner: group });

/** What a row, an output or a group records of a message. */
export const entryOf = (step: string, { id, version }: Item, trail: string): string =>
  `${step} ${id} v${version} (${trail})`;

export function quirkOf(
  { quirks }: Step,
  { id, version }: Pick<Item, 'id' | 'version'>,
  round: number,
): Quirk | undefined {
  return quirks.find(
    (quirk) =>
      (id === quirk.id || id.startsWith(`${quirk.id}/`)) &&
      quirk.rounds.includes(round) &&
      (version === 0 || !quirk.isOnlyFirstVersion),
  );
}
