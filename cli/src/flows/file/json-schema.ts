import { z } from 'zod';
import {
  BINDING_FIELDS,
  BROKER_FIELDS,
  DESTINATION_FIELDS,
  FORMAT_FIELDS,
  QUEUE_SOURCE_FIELDS,
  REFERENCE_FIELDS,
  REGISTRY_FIELDS,
  TOPIC_SOURCE_FIELDS,
} from './endpoint-shape.js';
import {
  BRANCH_FIELDS,
  BY_FIELDS,
  BY_NAME,
  DISPATCH_FIELDS,
  FLOW_FIELDS,
  PUBLISH_FIELDS,
  RETRY_FIELDS,
  STAGE_FIELDS,
} from './shape.js';
import { text } from './value-shapes.js';

type Shape = Record<string, z.ZodType>;

const placeholder = z
  .string()
  .regex(/\{\{[^{}]+\}\}/)
  .meta({ id: 'placeholder' });
const scalar = z.union([text, z.number(), z.boolean()]);
const names = z.union([text, z.array(text).min(1)]);

/** Each of `fields` may be a placeholder. Every field is optional unless it is `required`. */
function objectOf(fields: Shape, others: Shape = {}, required: readonly string[] = []): z.ZodType {
  const open = Object.entries(fields).map(([field, schema]): [string, z.ZodType] => {
    const number = schema === FLOW_FIELDS.version ? [z.number()] : [];
    const either = z.union([schema.meta({ description: undefined }), placeholder, ...number]);
    return [field, either.describe(schema.description ?? '')];
  });
  const all = [...open, ...Object.entries(others)];
  return z.strictObject(
    Object.fromEntries(all.map(([field, schema]) => [field, required.includes(field) ? schema : schema.optional()])),
  );
}

function endpointLists(): Shape {
  const references = z
    .array(objectOf(REFERENCE_FIELDS, {}, Object.keys(REFERENCE_FIELDS)))
    .describe('The registered schemas that the schema uses.');
  const format: z.ZodType = z
    .union([text, objectOf(FORMAT_FIELDS, { data: z.lazy(() => format), references }, ['name'])])
    .meta({ id: 'format', description: "A format's name, or its name and options." });
  const formats = { format, keyFormat: format };
  const headers = z.record(z.string(), scalar).describe('For a headers exchange. The values are compared as text.');
  const bind = z.array(objectOf(BINDING_FIELDS, { headers }, ['exchange'])).describe("The queue's bindings.");
  const { pattern, ...topicFields } = TOPIC_SOURCE_FIELDS;
  const source = z.union([
    objectOf(topicFields, { topic: names.describe('One Kafka topic or several.'), ...formats }, ['topic']),
    objectOf({ pattern, ...topicFields }, formats, ['pattern']),
    objectOf(QUEUE_SOURCE_FIELDS, { bind, format }, ['queue']),
  ]);
  return {
    brokers: z.array(objectOf(BROKER_FIELDS, {}, ['name'])).describe("Brokers other than the deployment's own."),
    registries: z.array(objectOf(REGISTRY_FIELDS, {}, ['name'])).describe('Schema registries, for formats.'),
    sources: z.array(source).describe('Topics and queues that the flow reads.'),
    destinations: z.array(objectOf(DESTINATION_FIELDS, formats, ['name'])).describe('Where publish steps send.'),
  };
}

function stepSchema(): z.ZodType {
  const executor = text.describe("An executor's name. Of a dotted name, the last part counts.");
  const steps = z.array(z.lazy(() => step));
  const type = z.union([scalar, z.array(scalar).min(1)]).describe('One type or several.');
  const routing = {
    by: z.union([BY_NAME, placeholder, objectOf(BY_FIELDS)]).describe("Where the message's type is."),
    branches: z.array(objectOf(BRANCH_FIELDS, { type, steps }, ['key'])).min(1),
    otherwise: steps.describe('The steps for a type that has no branch.'),
  };
  const step: z.ZodType = z
    .union([
      executor,
      z.strictObject({ className: executor }),
      objectOf(PUBLISH_FIELDS, { to: names.describe('One destination or several.') }, ['publish', 'to']),
      objectOf(DISPATCH_FIELDS, routing, ['dispatch', 'from', 'branches']),
    ])
    .meta({ id: 'step' });
  return step;
}

/** The JSON Schema that editors check a YAML flow file by. */
export function flowFileSchema(): object {
  const step = stepSchema();
  const inStage = {
    retry: objectOf(RETRY_FIELDS).describe('How a fault is tried again.'),
    steps: z.array(step).min(1).describe('The executors that it runs, in order.'),
  };
  const steps = z
    .array(z.union([step, objectOf(STAGE_FIELDS, inStage, ['stage', 'steps'])]))
    .min(1)
    .meta({ id: 'steps', description: 'Each is a stage.' });
  const later = z.strictObject({ keep: z.array(text).describe('The keys that these stages get.'), steps });
  const afterwards = z.union([later, z.literal('none')]).describe('Stages that run after the caller has its answer.');
  const file = objectOf(FLOW_FIELDS, { $schema: z.string(), ...endpointLists(), steps, afterwards }, ['id', 'steps']);
  return z.toJSONSchema(file.meta({ title: 'Vetro flow file' }), { target: 'draft-7' });
}
