import { TEXT } from '../fit/fit.js';

export interface Element {
  readonly name: string;
  readonly attributes: readonly (readonly [string, string])[];
  readonly children: Element[];
  text: string;
}

const localName = (name: string): string => name.slice(name.indexOf(':') + 1);

export function elementOf(tag: { name: string; attributes: Record<string, string> }): Element {
  const attributes = Object.entries(tag.attributes)
    .filter(([name]) => !/^(xmlns$|xmlns:|xsi:|xml:)/.test(name))
    .map(([name, value]) => [localName(name), value.trim()] as const);
  return { name: localName(tag.name), attributes, children: [], text: '' };
}

export function isLeaf(element: Element): boolean {
  return element.children.length === 0 && element.attributes.length === 0;
}

/** A leaf is its text. Otherwise attributes and children are fields, and a repeated name is an array. */
export function contentOf(element: Element): unknown {
  const text = element.text.trim();
  if (isLeaf(element)) return text;
  const fields = new Map<string, unknown[]>(element.attributes.map(([name, value]) => [name, [value]]));
  for (const child of element.children) {
    const values = fields.get(child.name) ?? [];
    values.push(contentOf(child));
    fields.set(child.name, values);
  }
  if (text) fields.set(TEXT, [text]);
  return Object.fromEntries([...fields].map(([name, values]) => [name, values.length === 1 ? values[0] : values]));
}
