import type { Executor, Key, MessageView } from '@vetro/core';
import { type CsvOptions, toCsv, toXml, type XmlOptions } from '@vetro/formats';

/** The key that a step turns into text, and the key that gets the text. */
export interface Rendering<From extends string, Into extends string, Value = unknown> {
  readonly name?: string;
  readonly from: Key<From, Value, unknown>;
  readonly into: Key<Into, unknown, string>;
}

/**
 * Makes text of a key's value with a function.
 *
 * @example
 * renderText({ from: USER, into: LINE, text: (user) => `${user.name} <${user.email}>` });
 */
export function renderText<From extends string, Into extends string, Value>(
  options: Rendering<From, Into, Value> & { text(value: Value, message: MessageView): string },
): Executor<NoInfer<From>, NoInfer<Into>> {
  const { from, into, name = `Render ${into.name}` } = options;
  return {
    name,
    needs: [from],
    gives: [into],
    execute: (message) => message.set(into, options.text(message.get(from), message)),
  };
}

/**
 * Writes a key's value as XML. The outermost element is named after that key unless `root` is set.
 *
 * @example
 * renderXml({ from: ORDER, into: DOCUMENT, item: 'line' });
 */
export function renderXml<From extends string, Into extends string>(
  options: Rendering<From, Into> & XmlOptions,
): Executor<NoInfer<From>, NoInfer<Into>> {
  const layout = { ...options, root: options.root ?? options.from.name };
  return renderText({ ...options, text: (value) => toXml(value, layout) });
}

/**
 * Writes a key's value, one row or a list of them, as CSV.
 *
 * @example
 * renderCsv({ from: ITEMS, into: SHEET, columns: ['productId', 'quantity'] });
 */
export function renderCsv<From extends string, Into extends string>(
  options: Rendering<From, Into, object> & CsvOptions,
): Executor<NoInfer<From>, NoInfer<Into>> {
  return renderText({ ...options, text: (rows) => toCsv(rows, options) });
}
