import { checkOptionTypes, type OptionTypes } from '@vetro/core';
import { escapeXml, simplify, textOf } from './text.js';

/** How `toXml` writes. */
export interface XmlOptions {
  /** The outermost element. Default: `message`. */
  readonly root?: string;
  /** The element for each member of an array. Default: `item`. */
  readonly item?: string;
  /** Whether to start with `<?xml …?>`. Default: true. */
  readonly declaration?: boolean;
}

const TYPES: OptionTypes<XmlOptions> = { root: 'string', item: 'string', declaration: 'boolean' };
const NOT_IN_NAME = /[^\w.\-\u00C0-\u00D6\u00D8-\u00F6\u00F8-\u02FF\u0370-\u037D\u037F-\u1FFF\u3001-\uD7FF]/g;

/**
 * Writes a value as XML, a field to an element. Null fields are left out, and a character that a name cannot have
 * becomes `_`.
 *
 * @example
 * toXml({ id: 'o-1', items: [{ quantity: 2 }] }, { root: 'order', declaration: false });
 * // '<order><id>o-1</id><items><item><quantity>2</quantity></item></items></order>'
 */
export function toXml(value: unknown, options: XmlOptions = {}): string {
  checkOptionTypes('toXml', TYPES, options);
  const { root = 'message', item = 'item', declaration = true } = options;
  const element = (name: string, content: unknown): string => {
    const tag = name.replace(NOT_IN_NAME, '_').replace(/^(?=[\d.-]|$)/, '_');
    return `<${tag}>${contentOf(simplify(content))}</${tag}>`;
  };
  const contentOf = (content: unknown): string => {
    if (Array.isArray(content)) return content.map((member) => element(item, member)).join('');
    if (typeof content !== 'object' || content === null) return escapeXml(textOf(content));
    return Object.entries(content)
      .map(([name, field]) => (field === null || field === undefined ? '' : element(name, field)))
      .join('');
  };
  return (declaration ? '<?xml version="1.0" encoding="UTF-8"?>\n' : '') + element(root, value);
}
