import { Rejection, reasonOf } from '@vetro/core';
import { quote } from '../quote.js';
import { type DateOrder, dateReadingsOf } from './date.js';
import { type DecimalMark, provenMark, readDecimal, readingsOf } from './decimal.js';

/** How one file writes numbers and dates, learnt from those that can be read only one way. */
export class Conventions {
  readonly #marks = new Set<DecimalMark>();
  readonly #orders = new Set<DateOrder>();
  #doubt: Rejection | undefined;

  /** Grows whenever something is learnt. */
  get knowledge(): number {
    return this.#marks.size + this.#orders.size;
  }

  /** The first value since the last call that could be read two ways. */
  takeDoubt(): Rejection | undefined {
    const doubt = this.#doubt;
    this.#doubt = undefined;
    return doubt;
  }

  /** With `isPointUsual`, `1.234` is a fraction until the file shows a decimal comma. */
  decimal(text: string, isPointUsual: boolean): string | undefined {
    if (/^[1-9]\d*$/.test(text)) return text;
    const proven = provenMark(readingsOf(text));
    if (proven) this.#marks.add(proven);
    const usual = isPointUsual && this.#marks.size === 0 && !text.includes(',') ? '.' : undefined;
    try {
      return readDecimal(text, onlyOne(this.#marks) ?? usual);
    } catch (error) {
      this.#doubt ??= new Rejection('invalid', reasonOf(error));
      return undefined;
    }
  }

  date(text: string): Date | undefined {
    const readings = dateReadingsOf(text);
    const { day, month } = readings;
    if (!day || !month) {
      if (day ?? month) this.#orders.add(day ? 'day' : 'month');
      return day ?? month;
    }
    const order = day.getTime() === month.getTime() ? 'day' : onlyOne(this.#orders);
    if (order) return readings[order];
    const reason = `${quote(text)} could start with the day or the month, and no other date settles it. Write it as YYYY-MM-DD`;
    this.#doubt ??= new Rejection('invalid', reason);
    return undefined;
  }
}

function onlyOne<T>(set: ReadonlySet<T>): T | undefined {
  return set.size === 1 ? set.values().next().value : undefined;
}
