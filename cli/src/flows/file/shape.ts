import { z } from 'zod';
import { name, oneOf, path, text, whole } from './value-shapes.js';

// Each field is declared once: reading a file and the JSON Schema both come from here and from endpoint-shape.ts.

export const FLOW_FIELDS = {
  id: name.describe("The flow's name, in its queues and routes. The order pipeline keeps the name orders."),
  module: text.describe('The TypeScript or JavaScript file that exports the executors, from this file.'),
  description: z.string().describe('For readers.'),
  version: text.describe('Travels with each message, for operators.'),
  input: text.describe('The key that an incoming body is checked by and stored under.'),
  output: text.describe('The key whose value answers a caller who waits.'),
  messageId: path.describe("The input's field that holds the message's id."),
  partitionBy: path.describe("The input's field whose messages run in order."),
  ordered: z.boolean('must be true or false').describe('Keeps that order across workers, retries and restarts.'),
  removedStages: text.describe('Stages that were removed on purpose, with commas between their names.'),
};

export const STAGE_FIELDS = {
  stage: name.describe("The stage's name."),
  concurrency: whole(1).describe('Messages that one worker executes at a time.'),
  timeoutMs: whole(1).describe("The deadline for one message's executors."),
  ratePerSecond: z
    .number('must be a number')
    .min(0.001, 'must be at least 0.001')
    .describe("Messages a second, over all of the stage's workers."),
  isolation: z
    .enum(
      ['read committed', 'repeatable read', 'serializable'],
      'must be read committed, repeatable read or serializable',
    )
    .describe("The isolation level of the stage's transactions."),
  transactions: whole(1).describe('Transactions that one worker has open at once for the stage.'),
  formerName: name.describe('The name that the stage had before it was renamed.'),
};

export const RETRY_FIELDS = {
  attempts: whole(1).describe('Tries in all before the dead letter.'),
  delayMs: whole(0).describe('The first delay. It doubles each time.'),
  maxDelayMs: whole(0).describe('The longest delay.'),
};

export const PUBLISH_FIELDS = { publish: text.describe('The key whose value is published.') };

export const DISPATCH_FIELDS = {
  dispatch: text.describe("The step's name."),
  from: text.describe("The key whose value each branch's key checks."),
  unknown: oneOf('skip', 'reject').describe('What becomes of a message whose type has no branch.'),
};

export const BY_NAME = oneOf('type', 'routingKey', 'topic').describe("The part of the message's origin.");

export const BY_FIELDS = {
  header: text.describe("The header that holds the message's type."),
  field: path.describe("The field that holds the message's type."),
};

export const BRANCH_FIELDS = {
  pattern: text.describe('A regular expression that the whole type must match.'),
  key: text.describe('The key that checks the value, and holds it for the steps.'),
};
