import type { Log, LogFields, LogLevel } from '@vetro/core';
import { safeLine } from './terminal.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error'];

/** Plain lines on standard error, since a command's standard output is its result. */
export function commandLog(least: string): Log {
  const from = LEVELS.includes(least) ? LEVELS.indexOf(least) : LEVELS.length;
  const write = (level: LogLevel, { err }: LogFields, text: string): void => {
    if (LEVELS.indexOf(level) < from) return;
    process.stderr.write(`${level}: ${safeLine(err instanceof Error ? `${text}: ${err.message}` : text)}\n`);
  };
  const log: Log = {
    coded: ({ level, text }, fields = {}) =>
      write(
        level,
        fields,
        text.replace(/\{(\w+)\}/g, (_, name) => String(fields[name])),
      ),
    debug: (fields, text) => write('debug', fields, text),
    info: (fields, text) => write('info', fields, text),
    warn: (fields, text) => write('warn', fields, text),
    error: (fields, text) => write('error', fields, text),
    child: () => log,
  };
  return log;
}
