import { Rejection, UsageError } from '@vetro/core';
import { quote } from '../quote.js';
import { type PathScope, parsePath, readPath } from './path.js';
import { escapeHtml, escapeXml, jsonOf, simplify, textOf } from './text.js';

/** How `compileTemplate` reads a template. */
export interface TemplateOptions {
  /** Named in errors. */
  readonly file?: string;
  /** What the output is, so that a value stays a value in it. */
  readonly escape: 'none' | 'html' | 'xml' | 'json';
}

/** Renders one message. Throws a `Rejection` if it lacks a value that is not marked optional. */
export type Template = (scope: PathScope) => string;

const WRITERS = {
  none: textOf,
  html: (value: unknown) => escapeHtml(textOf(value)),
  xml: (value: unknown) => escapeXml(textOf(value)),
  json: (value: unknown) => jsonOf(simplify(value)),
};
const insideJsonString = (value: unknown): string => JSON.stringify(textOf(value)).slice(1, -1);

/**
 * Compiles text with `${body.x}` and `${header.x}` in it. These are property paths, never code. `${body.x?}` may be
 * missing, and `$${` is a plain `${`. Throws a `UsageError` with the line of every malformed one.
 *
 * @example
 * const greeting = compileTemplate('<p>Hello ${body.name}</p>', { escape: 'html' });
 * greeting({ body: { name: 'A & B' } }); // '<p>Hello A &amp; B</p>'
 */
export function compileTemplate(text: string, options: TemplateOptions): Template {
  const { file = 'template' } = options;
  if (!Object.hasOwn(WRITERS, options.escape)) throw new UsageError(`${file}: escape must be none, html, xml or json`);
  const parts: (string | Template)[] = [];
  const problems: string[] = [];
  let end = 0;
  let line = 1;
  let isInJsonString = false;
  for (const found of text.matchAll(/\$\$\{|\$\{([^}\n]*)(\}?)/g)) {
    const [whole, inner, closing] = found;
    const before = text.slice(end, found.index);
    end = found.index + whole.length;
    line += before.split('\n').length - 1;
    if (before.replace(/\\./g, '').split('"').length % 2 === 0) isInJsonString = !isInJsonString;
    parts.push(before);
    if (inner === undefined) {
      parts.push('${');
      continue;
    }
    const place = `${file}, line ${line}`;
    const name = inner.trim();
    const isOptional = name.endsWith('?');
    const path = parsePath(isOptional ? name.slice(0, -1) : name);
    if (!closing) problems.push(`${place}: ${quote(whole)} is not closed. Add }, or write $\${ for plain text`);
    else if (!path) problems.push(`${place}: ${quote(whole)} is not a path. Write \${body.name} or \${header.name}`);
    else {
      const write = options.escape === 'json' && isInJsonString ? insideJsonString : WRITERS[options.escape];
      parts.push((scope) => {
        const value = readPath(path, scope);
        if (value !== undefined || isOptional) return write(value);
        throw new Rejection('invalid', `${place}: the message has no ${name}. Write \${${name}?} if it may be missing`);
      });
    }
  }
  if (problems.length > 0) throw new UsageError(problems);
  parts.push(text.slice(end));
  return (scope) => parts.map((part) => (typeof part === 'string' ? part : part(scope))).join('');
}
