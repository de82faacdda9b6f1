import { z } from 'zod';
import { name, oneOf, path, text, whole } from './value-shapes.js';

export const BROKER_FIELDS = {
  name: name.describe('What sources, destinations and formats call it, and what its setting is named after.'),
  url: text.describe('Its URL, unless the setting gives one.'),
};

export const REGISTRY_FIELDS = {
  ...BROKER_FIELDS,
  timeoutMs: whole(1).describe('The deadline for one call.'),
};

const broker = text.describe("A broker of this file or its module. The deployment's own unless set.");
const START = 'must be earliest, latest or a time such as 2030-01-31T08:00:00Z';

const SOURCE_FIELDS = {
  name: text.describe('Names the source in logs, metrics and stored failures.'),
  broker,
  start: z
    .union([z.enum(['earliest', 'latest']), z.string().regex(z.regexes.datetime({ offset: true }), START)], START)
    .describe('Where a reader with no stored offset begins.'),
};

export const TOPIC_SOURCE_FIELDS = {
  ...SOURCE_FIELDS,
  pattern: text.describe("A regular expression that a topic's whole name must match."),
  group: text.describe('The consumer group, which gets no prefix.'),
  tombstones: oneOf('reject', 'skip', 'pass').describe('What a record with no value does.'),
};

export const QUEUE_SOURCE_FIELDS = {
  ...SOURCE_FIELDS,
  queue: text.describe('A RabbitMQ queue or stream.'),
};

export const BINDING_FIELDS = {
  exchange: text.describe('An exchange that exists.'),
  routingKey: z.string().describe('For a direct or topic exchange.'),
  match: oneOf('all', 'any').describe('How many of the headers a message must have.'),
};

const TEMPLATE = 'A path such as body.zone may stand in it, between ${ and }.';

export const DESTINATION_FIELDS = {
  name: name.describe('What a publish step calls it. Alone, it means the queue <flow>.<name>.'),
  queue: name.describe('The whole name of a queue that Vetro makes.'),
  topic: text.describe('A Kafka topic that exists.'),
  exchange: z.string().describe('A RabbitMQ exchange that exists.'),
  broker,
  routingKey: z.string().describe(`For an exchange. ${TEMPLATE}`),
  unroutable: oneOf('dead-letter', 'drop').describe('What becomes of an output that the exchange routes to no queue.'),
  key: path.describe("The body's field that is the Kafka record's key."),
  type: text.describe(`The CloudEvents type, and the AMQP type. ${TEMPLATE}`),
  contentType: text.describe("The body's content type."),
  schema: text.describe('The key whose schema describes the body in the AsyncAPI document.'),
};

const flag = z.boolean('must be true or false');

export const FORMAT_FIELDS = {
  name: text.describe('A built-in format, or one that the module exports.'),
  mode: oneOf('binary', 'structured').describe('How cloudEvents writes.'),
  registry: text.describe('A schema registry of this file or its module.'),
  schemaFile: text.describe('The file of the schema to read as and write with, from this file.'),
  register: flag.describe('Whether writing adds that schema to the subject.'),
  subject: text.describe('The subject to write under, in place of a strategy.'),
  subjectStrategy: oneOf('topic', 'record', 'topic-record').describe('How the subject is named.'),
  refreshMs: whole(1).describe("How long the subject's latest schema is used."),
  message: text.describe('The type that protobuf writes.'),
  validate: flag.describe('Whether jsonSchema checks each value.'),
};

export const REFERENCE_FIELDS = {
  name: text.describe('What the schema calls it.'),
  subject: text.describe('The subject that has it.'),
  version: whole(1).describe('Its version there.'),
};
