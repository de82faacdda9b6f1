import {
  checkOptions,
  type Executor,
  type Key,
  type MessageView,
  NEEDED,
  OPTIONAL,
  only,
  type Rules,
} from '@vetro/core';

/** The key that a step turns into text, and the key that gets the text. */
export interface RenderOptions<From extends string, Into extends string, Value = unknown> {
  readonly name?: string;
  readonly from: Key<From, Value, unknown>;
  readonly into: Key<Into, unknown, string>;
}

export const RENDER_RULES: Rules<RenderOptions<string, string>> = {
  name: OPTIONAL.text,
  from: NEEDED.key,
  into: NEEDED.key,
};

const OPTIONS = only({ ...RENDER_RULES, text: NEEDED.call });

/**
 * Makes text of a key's value with a function, such as `toXml` or `toCsv`.
 *
 * @example
 * renderText({ from: USER, into: LINE, text: (user) => `${user.name} <${user.email}>` });
 * renderText({ from: ORDER, into: PAGE, text: (order) => toXml(order, { root: 'order' }) });
 */
export function renderText<From extends string, Into extends string, Value>(
  options: RenderOptions<From, Into, Value> & { text(value: Value, message: MessageView): string },
): Executor<NoInfer<From>, NoInfer<Into>> {
  checkOptions(options.name ?? 'renderText', OPTIONS, options);
  const { from, into, name = `Render ${into.name}` } = options;
  return {
    name,
    needs: [from],
    gives: [into],
    execute: (message) => message.set(into, options.text(message.get(from), message)),
  };
}
