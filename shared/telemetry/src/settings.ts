import { z } from 'zod';
import { parseLevels } from './logs/levels.js';

const LEVELS = ['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'] as const;

function upTo(most: number, fallback: number) {
  const error = `must be a whole number from 1 to ${most}`;
  return z.coerce.number(error).int(error).min(1, error).max(most, error).default(fallback);
}

export const TELEMETRY_SETTINGS = {
  LOG_LEVEL: z
    .string()
    .toLowerCase()
    .pipe(z.enum(LEVELS, `must be one of ${LEVELS.join(', ')}`))
    .default('info')
    .describe('The least level that is logged.'),
  VETRO_LOG_FORMAT: z
    .enum(['auto', 'json', 'text'], 'must be one of auto, json, text')
    .default('auto')
    .describe('`auto` is text on a terminal and JSON elsewhere.'),
  VETRO_LOG_APPLICATION: z
    .string()
    .regex(/^[\w.-]{1,100}$/, 'takes up to 100 ASCII letters, digits and _ . -')
    .optional()
    .describe("The id set into each log code. Unset, the flow's name."),
  VETRO_LOG_LEVELS: z
    .string()
    .refine(
      (text) => parseLevels(text).unread.length === 0,
      'takes CODE=LEVEL pairs such as VETRO-020=debug, with commas between; a level is debug, info, warn, error or silent',
    )
    .optional()
    .describe('Changes the levels of single log codes, as in `VETRO-020=debug,SHOP-001=silent`.'),
  VETRO_METRICS: z
    .enum(['on', 'public', 'off'], 'must be one of on, public, off')
    .default('on')
    .describe('`public` serves `/metrics` off loopback without a token; `off` measures nothing.'),
  VETRO_METRICS_TOKEN: z
    .string()
    .trim()
    .regex(/^[!-~]+$/, 'takes printable ASCII characters, without spaces')
    .optional()
    .describe('The bearer token for `/metrics`. Unset, off loopback, `VETRO_ADMIN_TOKEN`.'),
  VETRO_HISTORY: z
    .enum(['on', 'off'], 'must be one of on, off')
    .default('on')
    .describe("Whether workers record messages' journeys and stages' rates, for the console."),
  VETRO_HISTORY_RATE: upTo(10_000, 50).describe(
    'Successes a second that a worker records of a stage before it samples.',
  ),
  VETRO_HISTORY_HOURS: upTo(8760, 24).describe('How long a journey is kept.'),
  VETRO_HISTORY_ROWS: upTo(100_000_000, 200_000).describe(
    'The most successful passages kept of a flow, and the most failed or retried ones.',
  ),
};
