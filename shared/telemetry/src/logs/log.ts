import type { Log, LogCode, LogFields } from '@vetro/core';
import pino from 'pino';
import { codeName, TELEMETRY_LOGS } from './codes.js';
import { safeText, safeValue } from './fields.js';
import { type CodeLevel, parseLevels } from './levels.js';
import { jsonLine, textLine } from './line.js';
import { type Environment, secretHider } from './secrets.js';

/** Takes whole lines. */
export interface LogSink {
  readonly isTTY?: boolean;
  write(line: string): unknown;
}

export interface LogOptions {
  readonly level: string;
  /** Set into each code, as in `VETRO-ORDERS-001`, unless `VETRO_LOG_APPLICATION` names another. */
  readonly application: string;
  readonly destination?: 'stdout' | 'stderr' | LogSink;
  /** Has the `VETRO_LOG_*` settings, and the secrets to hide. The process's own, unless set. */
  readonly env?: Environment;
}

export interface ProcessLog extends Log {
  /** Whether lines of this code are written. */
  shows(code: LogCode): boolean;
}

/** What every line has. A field of the same name would pass for it. */
const OWN_FIELDS = new Set(['level', 'time', 'pid', 'hostname', 'code', 'msg']);

function sinkOf(destination: NonNullable<LogOptions['destination']>, env: Environment): LogSink {
  const isNamed = typeof destination === 'string';
  const sink = isNamed ? pino.destination({ dest: destination === 'stderr' ? 2 : 1, sync: true }) : destination;
  const isTerminal = (isNamed ? process[destination] : destination).isTTY === true;
  const format = env.VETRO_LOG_FORMAT?.trim();
  const asText = format === 'text' || (format !== 'json' && isTerminal);
  return { write: (line) => sink.write(asText ? textLine(line, isTerminal && !env.NO_COLOR) : jsonLine(line)) };
}

export function createLog({ level, destination = 'stdout', env = process.env, ...options }: LogOptions): ProcessLog {
  const application = env.VETRO_LOG_APPLICATION?.trim() || options.application;
  const logger = pino({ level, serializers: { err: (value) => value } }, sinkOf(destination, env));
  const { levels } = parseLevels(env.VETRO_LOG_LEVELS);
  const hide = secretHider(env);
  const showsBodies = logger.isLevelEnabled('debug');

  function levelOf(code: LogCode): CodeLevel {
    const set = levels.size > 0 ? (levels.get(codeName(code, application)) ?? levels.get(codeName(code))) : undefined;
    const wanted = set ?? code.level;
    return wanted !== 'silent' && logger.isLevelEnabled(wanted) ? wanted : 'silent';
  }

  function safeFields({ body, ...fields }: LogFields): Record<string, unknown> {
    try {
      return safeValue(showsBodies ? { ...fields, body } : fields, hide) as Record<string, unknown>;
    } catch {
      return { messageId: fields.messageId, unreadableFields: true };
    }
  }

  function write(code: LogCode, bound: LogFields, given: LogFields | undefined, text?: string): void {
    const at = levelOf(code);
    if (at === 'silent') return;
    const fields = safeFields({ ...bound, ...given });
    const shown = Object.entries(fields).map(([name, value]) => [OWN_FIELDS.has(name) ? `${name}_` : name, value]);
    const line = { code: codeName(code, application), ...Object.fromEntries(shown) };
    logger[at](line, '%s', text === undefined ? filled(code.text, fields) : safeText(String(text), hide));
  }

  const boundTo = (bound: LogFields): Log => ({
    coded: (code, fields) => write(code, bound, fields),
    debug: (fields, text) => write(TELEMETRY_LOGS.debug, bound, fields, text),
    info: (fields, text) => write(TELEMETRY_LOGS.info, bound, fields, text),
    warn: (fields, text) => write(TELEMETRY_LOGS.warn, bound, fields, text),
    error: (fields, text) => write(TELEMETRY_LOGS.error, bound, fields, text),
    child: (fields) => boundTo({ ...bound, ...fields }),
  });
  return { ...boundTo({}), shows: (code) => levelOf(code) !== 'silent' };
}

/** A parameter with no field stays as it is written. */
function filled(text: string, fields: Record<string, unknown>): string {
  return text.replace(/\{(\w+)\}/g, (parameter, name: string) => {
    const value = Object.hasOwn(fields, name) ? fields[name] : undefined;
    return typeof value === 'string' ? value : (JSON.stringify(value) ?? parameter);
  });
}
