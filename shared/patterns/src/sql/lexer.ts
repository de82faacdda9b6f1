import { UsageError } from '@vetro/core';

/** Names a line of a statement for an error, such as `orders.sql, line 3`. */
export type Locate = (line: number) => string;

export interface Token {
  readonly kind: 'space' | 'comment' | 'quoted' | 'word' | 'placeholder' | 'symbol';
  readonly text: string;
  readonly line: number;
}

const SPACE = /\s+/y;
const LINE_COMMENT = /--[^\r\n]*/y;
const WORD = /[\w\u0080-\uffff][\w$\u0080-\uffff]*/y;
const DOLLAR_QUOTE = /\$(?:[A-Za-z_\u0080-\uffff][\w\u0080-\uffff]*)?\$/y;
const PLACEHOLDER = /\$\d+|:#?(?:in:(?!:))?(?:\$\{[^}\n]*\}|[\p{L}_][\p{L}\p{N}_]*)/uy;
const BROKEN_PLACEHOLDER = /:#|:\$\{|\$\{/y;

function matchAt(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : 0;
}

function endOfQuote(text: string, from: number, backslashes: boolean): number {
  const quote = text[from];
  for (let at = from + 1; at < text.length; at++) {
    if (backslashes && text[at] === '\\') at++;
    else if (text[at] === quote && text[++at] !== quote) return at;
  }
  return -1;
}

function endOfComment(text: string, from: number): number {
  for (let at = from, depth = 0; at < text.length; at++) {
    const pair = text.slice(at, at + 2);
    if (pair !== '/*' && pair !== '*/') continue;
    at++;
    depth += pair === '/*' ? 1 : -1;
    if (depth === 0) return at + 1;
  }
  return -1;
}

/** Cuts SQL as Postgres does, so that nothing inside a quote or a comment is taken for a placeholder. */
export function tokenize(text: string, locate: Locate): Token[] {
  const tokens: Token[] = [];
  let line = 1;

  function closed(end: number, what: string): number {
    if (end < 0) throw new UsageError(`${locate(line)}: ${what} is never closed`);
    return end;
  }

  function next(at: number): [Token['kind'], number] {
    const first = text[at] as string;
    if (text.startsWith('/*', at)) return ['comment', closed(endOfComment(text, at), 'a comment')];
    if (first === "'" || first === '"') return ['quoted', closed(endOfQuote(text, at, false), 'a quote')];
    if (/e/i.test(first) && text[at + 1] === "'") return ['quoted', closed(endOfQuote(text, at + 1, true), 'a quote')];
    if (text.startsWith('::', at)) return ['symbol', at + 2];
    const tagEnd = matchAt(DOLLAR_QUOTE, text, at);
    if (tagEnd) {
      const tag = text.slice(at, tagEnd);
      return ['quoted', closed(text.indexOf(tag, tagEnd), `the quote ${tag}`) + tag.length];
    }
    // Straight after a value, a colon is that of an array slice or a JSON pair.
    const followsValue = first === ':' && /[\w\])'"]/.test(text[at - 1] ?? '') && text[at + 1] !== '#';
    const placeholderEnd = followsValue ? 0 : matchAt(PLACEHOLDER, text, at);
    if (placeholderEnd) return ['placeholder', placeholderEnd];
    if (matchAt(BROKEN_PLACEHOLDER, text, at)) {
      const found = /^\S{1,30}/.exec(text.slice(at))?.[0];
      throw new UsageError(`${locate(line)}: ${found} is no parameter. Write :name, :in:name or :\${body.path}`);
    }
    if (matchAt(SPACE, text, at)) return ['space', SPACE.lastIndex];
    if (matchAt(LINE_COMMENT, text, at)) return ['comment', LINE_COMMENT.lastIndex];
    return matchAt(WORD, text, at) ? ['word', WORD.lastIndex] : ['symbol', at + 1];
  }

  for (let at = 0; at < text.length; ) {
    const [kind, end] = next(at);
    const token = { kind, text: text.slice(at, end), line };
    tokens.push(token);
    line += token.text.split('\n').length - 1;
    at = end;
  }
  return tokens;
}

export const isCode = ({ kind }: Token): boolean => kind !== 'space' && kind !== 'comment';
