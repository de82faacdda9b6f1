export type LogFields = Readonly<Record<string, unknown>>;
export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** One entry of a log catalogue. `{name}` in the text stands for the field of that name. */
export interface LogCode {
  readonly catalogue: string;
  readonly number: number;
  readonly level: LogLevel;
  readonly text: string;
}

/** Structured logging. Users' text belongs in the fields, not in the line. */
export interface Log {
  coded(code: LogCode, fields?: LogFields): void;
  debug(fields: LogFields, text: string): void;
  info(fields: LogFields, text: string): void;
  warn(fields: LogFields, text: string): void;
  error(fields: LogFields, text: string): void;
  child(fields: LogFields): Log;
}

/**
 * Gives each log line a lasting code, written with the application's id, such as `SHOP-ORDERS-001`.
 *
 * @example
 * const LOGS = logCatalogue('SHOP', { lowStock: [1, 'warn', 'Only {left} of {product} left'] });
 * log.coded(LOGS.lowStock, { left: 2, product: 'p-1' });
 */
export function logCatalogue<Name extends string>(
  catalogue: string,
  entries: Record<Name, readonly [number: number, level: LogLevel, text: string]>,
): Record<Name, LogCode> {
  const codes = {} as Record<Name, LogCode>;
  for (const name of Object.keys(entries) as Name[]) {
    const [number, level, text] = entries[name];
    codes[name] = { catalogue, number, level, text };
  }
  return codes;
}

const nothing = (): void => {};

export const silentLog: Log = {
  coded: nothing,
  debug: nothing,
  info: nothing,
  warn: nothing,
  error: nothing,
  child: () => silentLog,
};
