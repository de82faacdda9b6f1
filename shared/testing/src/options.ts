import { NEEDED, OPTIONAL, type OptionTypes, only, type Rules } from '@vetro/core';
import { z } from 'zod';
import type { SendOptions, TestExecutorOptions, TestFlowOptions } from './types.js';

const { atLeast, call, flag, object, textOrEmpty } = OPTIONAL;
const swap = z.custom(
  (value) => 'dependency' in Object(value) || 'lookup' in Object(value),
  'must come from swap, fake or fakeLookup',
);

const SHARED: Rules<Omit<TestFlowOptions, 'apart'>> = {
  swaps: NEEDED.listOf(swap).optional(),
  env: object,
  sql: textOrEmpty,
  now: z.date('must be a date').optional(),
  patienceMs: atLeast(0),
  log: NEEDED.having('warn', 'a log').optional(),
};

export const FLOW_OPTIONS = only<TestFlowOptions>({ ...SHARED, apart: flag });

export const EXECUTOR_OPTIONS = only<TestExecutorOptions>({
  ...SHARED,
  given: call,
  id: textOrEmpty,
  partitionKey: textOrEmpty,
  headers: object,
  inspect: call,
});

export const SEND_TYPES: OptionTypes<SendOptions> = { id: 'string', headers: 'headers', replyTo: 'string' };
