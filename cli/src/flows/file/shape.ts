import { z } from 'zod';

// Each field is declared once: reading a file and the JSON Schema both come from here.

function whole(least: number) {
  const error = `must be a whole number from ${least}`;
  return z.number(error).int(error).min(least, error);
}

const name = z.string().regex(/^[A-Za-z0-9][\w.-]{0,99}$/, 'takes 1 to 100 ASCII letters, digits and _ . -');
const text = z.string().min(1, 'must not be empty');
const path = z.string().regex(/^[^.\s]+(\.[^.\s]+)*$/, 'must be a property path, such as customer.id');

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

/** The JSON Schema that editors check a YAML flow file by. */
export function flowFileSchema(): object {
  const placeholder = z.string().regex(/\{\{[^{}]+\}\}/);
  const open = (shape: Record<string, z.ZodType>) =>
    Object.fromEntries(
      Object.entries(shape).map(([field, schema]) => {
        const number = field === 'version' ? [z.number()] : [];
        const either = z.union([schema.meta({ description: undefined }), placeholder, ...number]);
        return [field, either.describe(schema.description ?? '').optional()];
      }),
    );
  const executor = text.describe("An executor's name. Of a dotted name, the last part counts.");
  const step = z.union([executor, z.strictObject({ className: executor })]);
  const stage = z
    .strictObject({
      ...open(STAGE_FIELDS),
      retry: z.strictObject(open(RETRY_FIELDS)).describe('How a fault is tried again.').optional(),
      steps: z.array(step).min(1).describe('The executors that it runs, in order.'),
    })
    .required({ stage: true } as never);
  const steps = z
    .array(z.union([step, stage]))
    .min(1)
    .meta({ id: 'steps', description: 'Each is a stage.' });
  const afterwards = z.strictObject({ keep: z.array(text).describe('The keys that these stages get.'), steps });
  const file = z.strictObject({
    $schema: z.string().optional(),
    ...open(FLOW_FIELDS),
    steps,
    afterwards: z
      .union([afterwards, z.literal('none')])
      .describe('Stages that run after the caller has its answer.')
      .optional(),
  });
  return z.toJSONSchema(file.required({ id: true } as never).meta({ title: 'Vetro flow file' }), { target: 'draft-7' });
}
