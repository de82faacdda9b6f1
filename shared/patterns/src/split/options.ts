import {
  type Context,
  checkOptions,
  type Dependency,
  type Executor,
  type Key,
  type MessageView,
  NEEDED,
  OPTIONAL,
  only,
} from '@vetro/core';
import { z } from 'zod';
import type { Strategy } from '../strategies/strategy.js';

type Parts<Part> = Iterable<Part> | AsyncIterable<Part>;

export interface SplitOptions<From extends string = string, Whole = unknown, Into extends string = string> {
  readonly name?: string;
  /** The key whose value is split. */
  readonly from: Key<From, Whole, unknown>;
  /** The key that holds each part. Its schema checks, and may convert, the part. */
  readonly into: Key<Into>;
  /** A delimiter for text, or a function that gives the parts. Unless set: a list's items, or text between commas. */
  readonly by?:
    | string
    | RegExp
    | {
        parts(whole: Whole, message: MessageView, context: Context): Parts<unknown> | Promise<Parts<unknown>>;
      }['parts'];
  /** What `by` gets from `use`. */
  readonly uses?: readonly Dependency[];
  /** Takes parts only as they are needed. Only the last part then knows how many there are. */
  readonly streaming?: boolean;
  /** Parts at a time. One, in their order, unless set. */
  readonly concurrency?: number;
  /** A message with more parts is rejected. Unless set: 100,000, or no limit when streaming. */
  readonly maxParts?: number;
}

/** For parts that go on to the following steps as messages of their own. */
interface OnwardOptions {
  /** The keys that each part takes along. Unless set, all but `from`. */
  readonly keep?: readonly Key[];
}

/** Folds a key of each finished part, in the parts' order, into a key of the message that was split. */
export interface Gather<Next = unknown, Into extends string = string, Result = unknown> {
  readonly from: Key<string, Next, unknown>;
  readonly into: Key<Into, unknown, Result>;
  readonly strategy: Strategy<NoInfer<Next>, NoInfer<Result>>;
  /** The result where no part gave a value. A list or a joined text is empty unless set. */
  readonly empty?: NoInfer<Result>;
}

/** For parts that run in place, after which the message that was split goes on. */
export interface InPlaceOptions<Steps = readonly Executor[], Gathering = Gather> {
  readonly steps: Steps;
  /** Starts no more parts once one has failed. Either way the whole message fails. */
  readonly stopOnFailure?: boolean;
  readonly gather?: Gathering;
}

export type AnySplitOptions = SplitOptions & OnwardOptions & Partial<InPlaceOptions>;

const { flag, text, keys, steps, uses, whole, anything } = OPTIONAL;
const { call, key } = NEEDED;

const OPTIONS = only<AnySplitOptions>({
  name: text,
  from: key,
  into: key,
  by: z.union([z.string().min(1), z.instanceof(RegExp), call], 'must be a delimiter or a function').optional(),
  uses,
  streaming: flag,
  concurrency: whole(1),
  maxParts: whole(1),
  keep: keys,
  steps,
  stopOnFailure: flag,
  gather: only<Gather>({ from: key, into: key, strategy: call, empty: anything }).optional(),
});

export function checkSplitOptions(name: string, options: AnySplitOptions): void {
  const { steps, gather, stopOnFailure, keep } = options;
  checkOptions(name, OPTIONS, options, [
    !steps && gather && 'gather needs steps; parts that go on as messages are gathered by an aggregator',
    !steps && stopOnFailure && 'stopOnFailure needs steps; parts that go on as messages fail one by one',
    steps && keep && 'keep and steps cannot be used together, as parts that run in place have every key',
  ]);
}
