// Control characters can rewrite the screen, and direction marks can disguise what stands on it.
const UNSAFE = /[\p{Cc}\p{Cs}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;

/** Users' text, on one line that a terminal only displays. */
export function safeLine(text: string): string {
  return text.replace(UNSAFE, escaped);
}

/** Likewise, but with its line ends and tabs. */
export function safeText(text: string): string {
  return text.replace(/\r\n/g, '\n').replace(UNSAFE, (one) => (one === '\n' || one === '\t' ? one : escaped(one)));
}

/** Writes to standard output, and waits while a slow reader catches up. False if the reader has gone. */
export function write(chunk: string | Uint8Array): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(chunk, (error) => resolve(!error)));
}

export const print = async (line: string): Promise<void> => void (await write(`${line}\n`));

export const printJson = (value: unknown): Promise<void> => print(safeText(JSON.stringify(value, null, 2)));

/** Aligned columns under their titles. Cells are made safe, and columns of numbers stand to the right. */
export function table(titles: readonly string[], rows: readonly (readonly (string | number)[])[]): string {
  const lines = [titles, ...rows].map((row) => row.map((cell) => safeLine(String(cell))));
  const columns = titles.map((_, at) => ({
    width: lines.reduce((most, line) => Math.max(most, line[at]?.length ?? 0), 0),
    isNumber: rows.some((row) => typeof row[at] === 'number'),
  }));
  const aligned = (line: string[]): string[] =>
    columns.map(({ width, isNumber }, at) => (line[at] ?? '')[isNumber ? 'padStart' : 'padEnd'](width));
  return lines.map((line) => aligned(line).join('  ').trimEnd()).join('\n');
}

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;
