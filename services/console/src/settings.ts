import { tokenSetting } from '@vetro/runtime';
import { z } from 'zod';

export const TOKEN_VARIABLE = 'VETRO_ADMIN_TOKEN';

export const CONSOLE_SETTINGS = {
  [TOKEN_VARIABLE]: tokenSetting("The console's bearer token. Unset, it serves loopback only."),

  VETRO_TRACE_URL: z
    .string()
    .trim()
    .regex(/^https?:\/\/\S*\{traceId\}\S*$/, 'must be an http or https URL with {traceId} in it')
    .optional()
    .describe('Where the console links to a trace, such as `http://localhost:16686/trace/{traceId}`.'),
};
