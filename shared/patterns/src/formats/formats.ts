import type { Format } from '@vetro/core';
import { avro } from './avro/avro.js';
import { type CloudEventsOptions, cloudEvents } from './cloud-events.js';
import { type JsonSchemaOptions, jsonSchema } from './json-schema.js';
import { nest } from './nest.js';
import { bytes, json, text } from './plain.js';
import { type ProtobufOptions, protobuf } from './protobuf/protobuf.js';
import type { RegistryFormatOptions } from './registry/options.js';

/** The built-in formats. Each one reads and writes. */
export interface Formats {
  /** JSON. An integer beyond 2^53 is read as a bigint, and a bigint is written as a number with all its digits. */
  json(): Format;
  /** Text. It is read in the character set of its content type, or else as UTF-8, and written as UTF-8. */
  text(): Format;
  /** The bytes as they are, in a `Buffer`. */
  bytes(): Format;
  /** CloudEvents 1.0. It reads both the binary and the structured mode, and rejects a message that is not an event. */
  cloudEvents(options?: CloudEventsOptions): Format;
  /** The events, requests and replies of NestJS microservices. The pattern is `message.origin.type`. */
  nest(): Format;
  /** Avro in Confluent's wire format. It needs the package `avsc`. */
  avro(options: RegistryFormatOptions): Format;
  /** Protobuf in Confluent's wire format. It needs the package `protobufjs`. */
  protobuf(options: ProtobufOptions): Format;
  /** JSON with a JSON Schema, in Confluent's wire format. It needs the package `ajv`, unless `validate` is false. */
  jsonSchema(options: JsonSchemaOptions): Format;
}

/**
 * The built-in formats, for the `format` and `keyFormat` of a source or a destination.
 *
 * @example
 * topicSource('shop.orders', { format: formats.cloudEvents(), keyFormat: formats.text() });
 */
export const formats: Formats = { json, text, bytes, cloudEvents, nest, avro, protobuf, jsonSchema };
