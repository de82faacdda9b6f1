import { isAbsolute, relative } from 'node:path';

/** A place in a file, counted from 1. */
export interface Position {
  readonly file: string;
  readonly line?: number | undefined;
  readonly column?: number | undefined;
}

/** A path as the user would type it. */
function shownPath(file: string): string {
  const near = relative('.', file);
  return near && !near.startsWith('..') && !isAbsolute(near) ? near : file;
}

/** A problem as `flow.xml:4:7: text`, which terminals and editors turn into a link. */
export function located({ file, line, column }: Position, problem: string): string {
  return `${[shownPath(file), line, column].filter((part) => part !== undefined).join(':')}: ${problem}`;
}

export function positionAt(file: string, text: string, offset: number): Position {
  const lines = text.slice(0, offset).split(/\r\n?|\n/);
  return { file, line: lines.length, column: (lines.at(-1) ?? '').length + 1 };
}
