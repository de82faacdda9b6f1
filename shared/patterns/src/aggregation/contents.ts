import { Rejection } from '@vetro/core';
import type { Collector, Strategy, StrategyContext } from '../strategies/strategy.js';
import type { StoredGroup } from './repository.js';
import { fromStored, itemsFromStored, toStored } from './stored-value.js';

/** Below this, a result is encoded after every message, and a list stays in its group's row. */
export const SMALL_BYTES = 1024;

/** The quick way of folding skipped something that turns out to be needed. The batch is folded again, thoroughly. */
export class NeedsThoroughFold extends Error {}

export interface FoldSetting {
  readonly strategy: Strategy;
  readonly maxBytes: number;
  readonly thorough: boolean;
  /** By generation: the chunks that have been read. */
  readonly chunks: ReadonlyMap<string, readonly string[]>;
}

/** What a group holds. Adding makes new contents, so a message that fails leaves the old ones standing. */
export interface Contents {
  value(): unknown;
  plus(next: unknown, context: StrategyContext): Contents;
  encoded(): { readonly state: string; readonly bytes: number };
}

export function contentsOf(setting: FoldSetting, group: StoredGroup | undefined): Contents {
  const { collector } = setting.strategy;
  if (!collector) return new Folded(setting, group, undefined);
  return new Collected(setting, collector, group, group?.state.slice(1, -1) ?? '', group?.bytes ?? 1);
}

function within({ maxBytes }: FoldSetting, bytes: number): number {
  if (bytes <= maxBytes) return bytes;
  throw new Rejection('too_large', `Its group would hold ${bytes} bytes; the limit (maxGroupBytes) is ${maxBytes}`);
}

/** The result of a plain function. A large one is encoded once a batch, not once a message. */
class Folded implements Contents {
  private spent = false;

  constructor(
    private readonly setting: FoldSetting,
    private stored: ReturnType<Contents['encoded']> | undefined,
    private decoded: unknown,
  ) {}

  value(): unknown {
    if (this.spent && !this.stored) throw new NeedsThoroughFold();
    this.decoded ??= this.stored && fromStored(this.stored.state);
    return this.decoded;
  }

  plus(next: unknown, context: StrategyContext): Contents {
    const previous = this.value();
    // The strategy may change it in place.
    this.decoded = undefined;
    this.spent = previous !== undefined;
    const result = this.setting.strategy(previous, next, context);
    if (result === undefined || result === null) throw new TypeError(`The strategy returned ${result}`);
    if (result instanceof Promise) {
      result.catch(() => {});
      throw new TypeError('The strategy returned a promise, but it must not be async');
    }
    const grown = new Folded(this.setting, undefined, result);
    const small = previous === undefined || (this.stored !== undefined && this.stored.bytes < SMALL_BYTES);
    if (small || this.setting.thorough) grown.encode();
    return grown;
  }

  encoded(): ReturnType<Contents['encoded']> {
    try {
      return this.stored ?? this.encode();
    } catch {
      // Only a thorough fold can tell which message is at fault.
      throw new NeedsThoroughFold();
    }
  }

  private encode(): ReturnType<Contents['encoded']> {
    const state = toStored(this.value());
    this.stored = { state, bytes: within(this.setting, Buffer.byteLength(state)) };
    return this.stored;
  }
}

/** A list that is only appended to. Its earlier items are neither read nor decoded until somebody asks for them. */
class Collected implements Contents {
  private items: unknown[] | undefined;

  constructor(
    private readonly setting: FoldSetting,
    private readonly collector: Collector,
    private readonly origin: StoredGroup | undefined,
    /** The items that are in no chunk, as JSON without the brackets. */
    private readonly tail: string,
    private readonly bytes: number,
  ) {}

  value(): unknown {
    if (!this.items) {
      const chunks = this.origin?.chunks ? this.setting.chunks.get(this.origin.generation) : [];
      if (!chunks) throw new NeedsThoroughFold();
      this.items = [...chunks, `[${this.tail}]`].flatMap(itemsFromStored);
    }
    return this.collector.finish(this.items);
  }

  plus(next: unknown, context: StrategyContext): Contents {
    const item = this.collector.item(next, context);
    const text = toStored(item);
    const bytes = within(this.setting, this.bytes + Buffer.byteLength(text) + 1);
    const tail = this.tail ? `${this.tail},${text}` : text;
    const grown = new Collected(this.setting, this.collector, this.origin, tail, bytes);
    grown.items = this.items;
    grown.items?.push(item);
    this.items = undefined;
    return grown;
  }

  encoded(): ReturnType<Contents['encoded']> {
    return { state: `[${this.tail}]`, bytes: this.bytes };
  }
}
