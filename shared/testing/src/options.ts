import { NEEDED, OPTIONAL, type OptionTypes, only, type Rules } from '@vetro/core';
import { z } from 'zod';
import type { DeliverOptions, SendOptions, TestExecutorOptions, TestFlowOptions } from './types.js';

const { atLeast, call, flag, object, textOrEmpty } = OPTIONAL;
const texts = z.record(z.string(), z.string('must be text'), 'must be an object').optional();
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
  origin: object,
  inspect: call,
});

export const SEND_TYPES: OptionTypes<SendOptions> = { id: 'string', headers: 'headers', replyTo: 'string' };

export const DELIVER_OPTIONS = only<DeliverOptions>({
  id: textOrEmpty,
  headers: texts,
  replyTo: textOrEmpty,
  topic: textOrEmpty,
  key: OPTIONAL.anything,
  partition: OPTIONAL.whole(0),
  offset: OPTIONAL.whole(0),
  tombstone: flag,
  exchange: textOrEmpty,
  routingKey: textOrEmpty,
  type: textOrEmpty,
  event: texts,
  timestamp: OPTIONAL.whole(0),
});
