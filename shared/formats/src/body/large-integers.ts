import Big from 'big.js';

/** An integer with fewer digits always fits in a double. */
const FEWEST_DIGITS = 16;
/** Converting digits to a bigint and back takes more than linear time. */
const MOST_DIGITS = 1000;
const NUMBER = /-?\d[\d.eE+-]*/y;
const QUOTE = 0x22;
const BACKSLASH = 0x5c;

const isDigit = (code: number): boolean => code >= 0x30 && code <= 0x39;
const isDigitOrPoint = (code: number): boolean => isDigit(code) || code === 0x2e;

function numberAt(text: string, at: number): string {
  NUMBER.lastIndex = at;
  return NUMBER.exec(text)?.[0] ?? '';
}

/** The digits of a JSON number that must be read as a bigint. */
function largeIntegerOf(token: string): string | undefined {
  const size = Math.abs(Number(token));
  if (token.length < FEWEST_DIGITS || !(size > Number.MAX_SAFE_INTEGER)) return undefined;
  if (/^-?\d+$/.test(token)) return token;
  // A fraction or an exponent usually means a double. But a decimal type may write a 64-bit id as 9007199254740993.0.
  if (size > 2 ** 64 || token.length > MOST_DIGITS) return undefined;
  const exact = new Big(token);
  return exact.eq(exact.round()) && !exact.eq(String(Number(token))) ? exact.toFixed() : undefined;
}

/** False for almost all JSON that has no large integer. It looks at every 16th character, as none fits between two. */
export function mayHoldLargeInteger(text: string): boolean {
  for (let at = FEWEST_DIGITS - 1; at < text.length; at += FEWEST_DIGITS) {
    if (!isDigitOrPoint(text.charCodeAt(at))) continue;
    let start = at;
    while (start > 0 && isDigitOrPoint(text.charCodeAt(start - 1))) start--;
    while (at < text.length && isDigitOrPoint(text.charCodeAt(at))) at++;
    if (at - start < FEWEST_DIGITS || text.charCodeAt(start - 1) === QUOTE) continue;
    const token = numberAt(text, start);
    if (largeIntegerOf(token) !== undefined) return true;
    at = Math.max(at, start + token.length);
  }
  return false;
}

/**
 * Replaces each rounded integer in `value`, which was parsed from `text`, with a bigint. Node 20's parser does not show
 * a number's source. So the text is parsed again with those integers in quotation marks, and the results are compared.
 */
export function withLargeIntegers(value: unknown, text: string): unknown {
  let quoted = '';
  let copied = 0;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      for (at++; text.charCodeAt(at) !== QUOTE; at++) if (text.charCodeAt(at) === BACKSLASH) at++;
    } else if (isDigit(code) || code === 0x2d) {
      const token = numberAt(text, at);
      const digits = largeIntegerOf(token);
      if (digits !== undefined) {
        if (digits.length > MOST_DIGITS) throw new RangeError(`an integer of more than ${MOST_DIGITS} digits`);
        quoted += `${text.slice(copied, at)}"${digits}"`;
        copied = at + token.length;
      }
      at += token.length - 1;
    }
  }
  return copied === 0 ? value : merge(value, JSON.parse(quoted + text.slice(copied)));
}

function merge(rounded: unknown, exact: unknown): unknown {
  if (typeof rounded === 'number' && typeof exact === 'string') return BigInt(exact);
  if (typeof rounded !== 'object' || rounded === null) return rounded;
  const [members, others] = [rounded, exact] as [Record<string, unknown>, Record<string, unknown>];
  for (const name of Object.keys(members)) members[name] = merge(members[name], others[name]);
  return members;
}
