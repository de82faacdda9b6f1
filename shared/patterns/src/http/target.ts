import { Rejection, UsageError } from '@vetro/core';

export type PathValue = string | number | bigint | boolean;
type QueryValue = PathValue | Date | null | undefined;
export type Query = Readonly<Record<string, QueryValue | readonly QueryValue[]>>;

/** The names of the `:parameters` in a path. */
export type ParamsOf<Path extends string> = Path extends `${string}/:${infer Rest}`
  ? Rest extends `${infer Name}/${infer Tail}`
    ? Name | ParamsOf<`/${Tail}`>
    : Rest
  : never;

const PARAMETER = /^:[A-Za-z_]\w*$/;
const LITERAL = /^(?!:)(?:[\w.~!$&'()*+,;=:@-]|%[\dA-Fa-f]{2})*$/;

export function checkPath(api: string, path: string): void {
  const fits = (segment: string): boolean => PARAMETER.test(segment) || LITERAL.test(segment);
  if (path.startsWith('/') && path.split('/').every(fits)) return;
  throw new UsageError(
    `API '${api}': a path starts with / and has plain segments or whole :parameters, with no query; ` +
      `found ${JSON.stringify(path.replace(/\?.*/s, '?…'))}`,
  );
}

/** Splits a login off the address, to be sent as a header. A problem never quotes the address. */
export function parseBase(api: string, text: string | undefined): { base: URL; login: Record<string, string> } {
  if (!text) throw new UsageError(`API '${api}' has no address: its \`url\` is not set`);
  const base = URL.canParse(text) ? new URL(text) : undefined;
  if (base?.protocol !== 'http:' && base?.protocol !== 'https:')
    throw new UsageError(`API '${api}': its \`url\` must be an http:// or https:// address`);
  const { username, password } = base;
  if (!username && !password) return { base, login: {} };
  base.username = '';
  base.password = '';
  const bytes = `${username}:${password}`.replace(/%([\da-f]{2})/gi, (_, hex: string) =>
    String.fromCharCode(Number.parseInt(hex, 16)),
  );
  return { base, login: { authorization: `Basic ${Buffer.from(bytes, 'latin1').toString('base64')}` } };
}

function encode(what: string, value: unknown): string {
  const text = value instanceof Date ? value.toISOString() : value;
  if (!['string', 'number', 'bigint', 'boolean'].includes(typeof text))
    throw new TypeError(`${what} must be text or a number; found ${text === null ? 'null' : typeof text}`);
  if (!String(text).isWellFormed()) throw new Rejection('invalid', `${what} holds a lone surrogate`);
  return encodeURIComponent(String(text));
}

/** Each value fills exactly one segment or query parameter, whatever it holds. */
export function targetOf(base: URL, path: string, params: Readonly<Record<string, unknown>>, query: Query = {}): URL {
  const segments = path.split('/').map((segment) => {
    if (!segment.startsWith(':')) return segment;
    const what = `The value for ${segment} in ${path}`;
    const text = encode(what, params[segment.slice(1)]);
    // No spelling of these is safe: servers resolve %2E%2E as they do two dots.
    if (/^\.{0,2}$/.test(text)) throw new Rejection('invalid', `${what} cannot be empty, '.' or '..'`);
    return text;
  });
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values]
      .flat()
      .filter((value) => value !== undefined && value !== null)
      .map((value) => `${encode('A query name', name)}=${encode(`The query of ${path}`, value)}`),
  );
  const target = new URL(base);
  target.pathname = base.pathname.replace(/\/$/, '') + segments.join('/');
  target.search = [base.search.slice(1), ...pairs].filter(Boolean).join('&');
  return target;
}

/** Names in lower case. A value that would end its line is refused, and not quoted. */
export function headersOf(
  given: Readonly<Record<string, string | undefined>>,
  refuse: (problem: string) => Error,
): Record<string, string> {
  const entries = Object.entries(given).filter((entry): entry is [string, string] => entry[1] !== undefined);
  for (const [name, value] of entries) {
    if (!/^[\w!#$%&'*+.^`|~-]+$/.test(name)) throw refuse("a header's name holds a character that HTTP forbids");
    if (/^(host|connection|content-length|transfer-encoding|upgrade|expect|keep-alive)$/i.test(name))
      throw refuse(`the header '${name}' is the client's own to set`);
    if (/[^\t\x20-\x7e\x80-\xff]/.test(value)) throw refuse(`the header '${name}' holds a character that HTTP forbids`);
  }
  return Object.fromEntries(entries.map(([name, value]) => [name.toLowerCase(), String(value)]));
}
