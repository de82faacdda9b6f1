/** JSON text for any value, with bigints as strings. */
export function jsonOf(value: unknown): string {
  return JSON.stringify(value, (_name, member) => (typeof member === 'bigint' ? String(member) : member)) ?? 'null';
}

/** A date, decimal or bytes as the string that stands for it; anything else as it is. */
export function simplify(value: unknown): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  const hasJson = typeof value === 'object' && value !== null && 'toJSON' in value;
  return hasJson && typeof value.toJSON === 'function' ? value.toJSON() : value;
}

/** A value as it is shown in a cell, an element or a template. */
export function textOf(given: unknown): string {
  const value = simplify(given);
  if (value === null || value === undefined || typeof value === 'function') return '';
  return typeof value === 'object' ? jsonOf(value) : String(value);
}

const ENTITIES: Readonly<Record<string, string>> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };
const entityOf = (character: string): string => ENTITIES[character] ?? `&#${character.charCodeAt(0)};`;

export function escapeHtml(text: string): string {
  return text.replace(/[&<>"'`]/g, entityOf);
}

/** Safe in an element or an attribute. A character that XML cannot hold, even escaped, becomes U+FFFD. */
export function escapeXml(text: string): string {
  return text
    .replace(/[^\t\n\r\x20-\uD7FF\uE000-\uFFFD\u{10000}-\u{10FFFF}]/gu, '\uFFFD')
    .replace(/[&<>"'\t\n\r]/g, entityOf);
}
