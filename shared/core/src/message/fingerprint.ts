import { hash } from 'node:crypto';
import { jsonOfText, publicJson } from './slice.js';

const VERSION = '1';

/** `sort` sets up more than a few names are worth. */
function sorted(names: string[]): string[] {
  if (names.length > 8) return names.sort();
  for (let next = 1; next < names.length; next++) {
    const name = names[next] as string;
    let at = next;
    for (; at > 0 && (names[at - 1] as string) > name; at--) names[at] = names[at - 1] as string;
    names[at] = name;
  }
  return names;
}

/** JSON with every object's fields in order, so that neither a sender's nor a schema's order counts. */
function canonical(value: unknown): string {
  if (typeof value === 'string') return jsonOfText(value);
  if (Number.isFinite(value)) return String(value);
  if (typeof value !== 'object' || value === null) {
    return typeof value === 'bigint' ? `"${value}"` : (JSON.stringify(value) ?? 'null');
  }
  if (Array.isArray(value)) {
    let text = '[';
    for (let at = 0; at < value.length; at++) text += at > 0 ? `,${canonical(value[at])}` : canonical(value[at]);
    return `${text}]`;
  }
  if (Object.getPrototypeOf(value) !== Object.prototype) return publicJson(value);
  let text = '{';
  for (const name of sorted(Object.keys(value))) {
    const field = (value as Record<string, unknown>)[name];
    if (field !== undefined) text += `${jsonOfText(name)}:${canonical(field)},`;
  }
  return `${text}}`;
}

/** 132 bits of SHA-256, as 22 characters that are safe anywhere. */
export function digest(data: string | Buffer): string {
  return hash('sha256', data, 'base64url').slice(0, 22);
}

/** Tells a repeat of a request from another request under the same id. It is stored, so it never changes. */
export function fingerprintOf(request: unknown): string {
  return VERSION + digest(canonical(request));
}
