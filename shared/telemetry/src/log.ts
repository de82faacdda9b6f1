import type { Log, LogFields } from '@vetro/core';
import { type Logger, pino } from 'pino';

export interface LogOptions {
  readonly level: string;
  /** Set into each code, as in `VETRO-ORDERS-001`. */
  readonly application: string;
  readonly destination?: 'stdout' | 'stderr';
}

export function createLog({ level, application }: LogOptions): Log {
  const wrap = (logger: Logger): Log => ({
    coded({ catalogue, number, level, text }, fields: LogFields = {}) {
      const code = `${catalogue}-${application.toUpperCase()}-${String(number).padStart(3, '0')}`;
      logger[level](
        { ...fields, code },
        '%s',
        text.replace(/\{(\w+)\}/g, (_, name) => String(fields[name])),
      );
    },
    debug: (fields, text) => logger.debug(fields, text),
    info: (fields, text) => logger.info(fields, text),
    warn: (fields, text) => logger.warn(fields, text),
    error: (fields, text) => logger.error(fields, text),
    child: (fields) => wrap(logger.child(fields)),
  });
  return wrap(pino({ level }));
}
