import { HIDDEN, isSecretName } from './secrets.js';

const MOST_CHARACTERS = 8192;
const MOST_MEMBERS = 100;
const MOST_DEPTH = 6;

type Hide = (text: string) => string;

/** Secrets are hidden before the cut, which could otherwise leave half of one. */
export function safeText(text: string, hide: Hide): string {
  const hidden = hide(text.slice(0, MOST_CHARACTERS * 2));
  return hidden.length > MOST_CHARACTERS ? `${hidden.slice(0, MOST_CHARACTERS)}…` : hidden;
}

/** Clients hang rows, commands and request headers on their errors, so only these fields are kept. */
function errorFields(error: Error): Record<string, unknown> {
  const { code } = error as { code?: unknown };
  return {
    type: error.name,
    message: error.message,
    code: typeof code === 'string' || typeof code === 'number' ? code : undefined,
    stack: error.stack,
    cause: error.cause instanceof Error ? error.cause : undefined,
    errors: error instanceof AggregateError ? error.errors : undefined,
  };
}

/** A bounded copy of a field's value that JSON can hold and that has no secret in it. */
export function safeValue(value: unknown, hide: Hide, path: readonly unknown[] = []): unknown {
  if (typeof value === 'string') return safeText(value, hide);
  if (typeof value === 'bigint' || typeof value === 'symbol') return String(value);
  if (typeof value === 'function') return undefined;
  if (typeof value !== 'object' || value === null) return value;
  if (path.length >= MOST_DEPTH || path.includes(value)) return '…';
  if (ArrayBuffer.isView(value)) return `${value.byteLength} bytes`;
  const inner = (member: unknown): unknown => safeValue(member, hide, [...path, value]);
  if (Array.isArray(value) || value instanceof Set) return [...value].slice(0, MOST_MEMBERS).map(inner);
  const isError = value instanceof Error;
  if (!isError && 'toJSON' in value && typeof value.toJSON === 'function') return inner(value.toJSON());
  const members = value instanceof Map ? [...value] : Object.entries(isError ? errorFields(value) : value);
  return Object.fromEntries(
    members.slice(0, MOST_MEMBERS).map(([name, member]) => [name, isSecretName(String(name)) ? HIDDEN : inner(member)]),
  );
}
