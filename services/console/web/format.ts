export const count = (value: number): string => Math.round(value).toLocaleString('en');

export const counted = (value: number, noun: string): string => `${count(value)} ${noun}${value === 1 ? '' : 's'}`;

export const rate = (value: number): string => `${value > 0 && value < 10 ? value.toFixed(1) : count(value)}/s`;

export function duration(ms: number): string {
  if (ms < 1) return '<1 ms';
  if (ms < 999.5) return `${Math.round(ms)} ms`;
  if (ms < 90_000) return `${(ms / 1000).toFixed(ms < 10_000 ? 1 : 0)} s`;
  if (ms < 5_400_000) return `${Math.round(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${Math.round(ms / 3_600_000)} h` : `${Math.round(ms / 86_400_000)} days`;
}

export function relative(at: number): string {
  const aheadMs = at - Date.now();
  if (Math.abs(aheadMs) < 10_000) return aheadMs > 1000 ? 'in a moment' : 'just now';
  return aheadMs > 0 ? `in ${duration(aheadMs)}` : `${duration(-aheadMs)} ago`;
}

export const clockTime = (at: number): string => new Date(at).toLocaleTimeString('en-GB');

export const shortened = (text: string, most: number): string =>
  text.length > most ? `${text.slice(0, most)}…` : text;

const MAX_INDENT = 32;

/** Lays JSON out token by token. Parsing and printing it would round long numbers and drop repeated fields. */
export function indented(text: string): string {
  try {
    JSON.parse(text);
  } catch {
    return text;
  }
  let depth = 0;
  const lineBreak = (): string => `\n${'  '.repeat(Math.min(depth, MAX_INDENT))}`;
  return text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|\{\s*\}|\[\s*\]|[{}[\],:]|\s+/g, (token) => {
    if (token === '{' || token === '[') depth++;
    if (token === '}' || token === ']') depth--;
    if (token === '{' || token === '[' || token === ',') return token + lineBreak();
    if (token === '}' || token === ']') return lineBreak() + token;
    return token === ':' ? ': ' : token.trim();
  });
}
