import type { InputFile } from './input-file.js';

const REDRAW_MS = 100;
const LARGE_BYTES = 1024 * 1024;
const BAR_CELLS = 24;
const ERASE_LINE = '\r\x1b[K';

export interface Progress {
  /** Prints a line above the bar. */
  note(line: string): void;
  end(): void;
}

/** A bar on standard error, where that is a terminal and the file is large. */
export function showProgress(
  file: Pick<InputFile, 'sizeBytes' | 'readBytes'>,
  describe: () => string,
  terminal: Pick<NodeJS.WriteStream, 'isTTY' | 'columns' | 'write'> = process.stderr,
): Progress {
  const isShown = terminal.isTTY && file.sizeBytes >= LARGE_BYTES;
  const erase = isShown ? ERASE_LINE : '';
  function draw(): void {
    const share = Math.min(1, file.readBytes / file.sizeBytes);
    const bar = '#'.repeat(Math.floor(share * BAR_CELLS)).padEnd(BAR_CELLS, '-');
    const line = `[${bar}] ${String(Math.floor(share * 100)).padStart(3)}%  ${describe()}`;
    // A line that wraps cannot be drawn over.
    terminal.write(erase + line.slice(0, (terminal.columns || 80) - 1));
  }
  const timer = isShown ? setInterval(draw, REDRAW_MS).unref() : undefined;
  if (isShown) draw();
  return {
    note: (line) => void terminal.write(`${erase}${line}\n`),
    end() {
      clearInterval(timer);
      terminal.write(erase);
    },
  };
}
