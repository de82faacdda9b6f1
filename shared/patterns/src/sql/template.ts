import { UsageError } from '@vetro/core';
import { type Path, parsePath } from '@vetro/formats';
import { changesRows, controlOf, onlyReads } from './classify.js';
import { isCode, type Locate, type Token, tokenize } from './lexer.js';

/** Where one bound value comes from. */
export interface Parameter {
  /** A name, a path, or a position from 0. */
  readonly source: string | Path | number;
  /** As written, for errors. */
  readonly label: string;
  readonly place: string;
  /** `list` stands alone in `IN (…)`; `split` also cuts a string at its commas; `json` is cast to JSON. */
  readonly form: 'value' | 'list' | 'split' | 'json';
}

/** A statement as Postgres takes it, with one parameter for each of `$1`, `$2` and so on. */
export interface SqlTemplate {
  readonly text: string;
  readonly parameters: readonly Parameter[];
  /** How many values it takes by position. */
  readonly positions: number;
  readonly onlyReads: boolean;
  readonly changesRows: boolean;
  readonly place: string;
}

const BEFORE_A_VALUE = /^([(,=<>+*/|[-]|select|where|and|or|like|ilike|between|limit|offset|when|then|else)$/i;

/** `#` is also an operator, and part of `#>`, `#-` and `<#>`. It is a parameter only where a value must stand. */
function isPositionMark(code: readonly Token[], at: number): boolean {
  return code[at]?.text === '#' && BEFORE_A_VALUE.test(code[at - 1]?.text ?? '') && !isInnerProduct(code, at);
}

const isInnerProduct = (code: readonly Token[], at: number): boolean =>
  code[at - 1]?.text === '<' && code[at + 1]?.text === '>';

function sourceOf(label: string, place: string): Parameter['source'] {
  if (label[0] === '$') {
    const position = Number(label.slice(1));
    if (position < 1 || position > 65_535) throw new UsageError(`${place}: positions run from $1 to $65535`);
    return position - 1;
  }
  const name = label.replace(/^:#?(in:)?/, '');
  if (!name.startsWith('${')) return name;
  const path = parsePath(name.slice(2, -1));
  if (path) return path;
  throw new UsageError(`${place}: ${label} must be a path such as body.items[0].id or header.region`);
}

function checkShape(code: readonly Token[], locate: Locate): void {
  if (code.length === 0) throw new UsageError(`${locate(1)}: the statement is empty`);
  const open: Token[] = [];
  for (const token of code) {
    if (token.text === ';') throw new UsageError(`${locate(token.line)}: a second statement follows; give each a step`);
    if (token.text === '(') open.push(token);
    if (token.text === ')' && !open.pop()) throw new UsageError(`${locate(token.line)}: this ) closes nothing`);
  }
  if (open[0]) throw new UsageError(`${locate(open[0].line)}: a ( is never closed`);
}

/** Throws a `UsageError` that names the line. */
export function parseTemplate(source: string, locate: Locate): SqlTemplate {
  const tokens = tokenize(source, locate);
  while (tokens.length > 0 && (!isCode(tokens.at(-1) as Token) || tokens.at(-1)?.text === ';')) tokens.pop();
  const code = tokens.filter(isCode);
  checkShape(code, locate);
  const start = locate((code[0] as Token).line);
  if (controlOf(source))
    throw new UsageError(`${start}: a statement cannot begin or end a transaction; use transacted()`);

  const rewritten = new Map<Token | undefined, string>();
  const parameters: Parameter[] = [];
  const numbers = new Map<string, number>();
  const is = (at: number, text: string): boolean => code[at]?.text.toLowerCase() === text;
  let marks = 0;
  for (const [at, token] of code.entries()) {
    if (token.kind !== 'placeholder' && !isPositionMark(code, at)) continue;
    const { text: label } = token;
    const place = locate(token.line);
    const from = label === '#' ? marks++ : sourceOf(label, place);
    const splits = /^:#?in:/.test(label);
    const isList = is(at - 2, 'in') && is(at - 1, '(') && is(at + 1, ')');
    if (splits && !isList) throw new UsageError(`${place}: ${label} must stand alone inside IN ( )`);
    if (isList) {
      // One array keeps the text the same for any length, and is right for none.
      if (is(at - 3, 'not')) rewritten.set(code[at - 3], '');
      rewritten.set(code[at - 2], is(at - 3, 'not') ? '<> all' : '= any');
    }
    const isJson = is(at + 1, '::') && (is(at + 2, 'json') || is(at + 2, 'jsonb')) && !is(at + 3, '[');
    const form = splits ? 'split' : isList ? 'list' : isJson ? 'json' : 'value';
    const identity = JSON.stringify([from, form]);
    if (!numbers.has(identity)) numbers.set(identity, parameters.push({ source: from, label, place, form }));
    rewritten.set(token, `${code[at - 1]?.kind === 'word' ? ' ' : ''}$${numbers.get(identity)}`);
  }
  const positional = parameters.filter(({ source }) => typeof source === 'number');
  const odd = positional.find(({ label }) => marks > 0 && label !== '#');
  if (odd) throw new UsageError(`${odd.place}: # and ${odd.label} cannot be mixed`);
  const taken = new Set(positional.map(({ source }) => source as number));
  const beyond = positional.find(({ source }) => (source as number) >= taken.size);
  if (beyond) throw new UsageError(`${beyond.place}: ${beyond.label} is used, but not every position before it`);

  const textOf = (token: Token, at: number): string => {
    const text = rewritten.get(token) ?? token.text;
    return rewritten.has(token) && tokens[at - 1]?.kind === 'space' ? text.trimStart() : text;
  };
  return {
    text: tokens.map(textOf).join(''),
    parameters,
    positions: taken.size,
    onlyReads: onlyReads(code),
    changesRows: changesRows(code),
    place: start,
  };
}
