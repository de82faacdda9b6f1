import { hash } from 'node:crypto';
import { publicJson } from './slice.js';

const VERSION = '1';

/** JSON with every object's fields in order, so that neither a sender's nor a schema's order counts. */
function canonical(value: unknown): string {
  if (typeof value !== 'object' || value === null) {
    return typeof value === 'bigint' ? `"${value}"` : (JSON.stringify(value) ?? 'null');
  }
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  if (Object.getPrototypeOf(value) !== Object.prototype) return publicJson(value);
  let text = '{';
  for (const name of Object.keys(value).sort()) {
    const field = (value as Record<string, unknown>)[name];
    if (field !== undefined) text += `${JSON.stringify(name)}:${canonical(field)},`;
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
