import type { DecodeContext } from '@vetro/core';
import type { RegistrySchema } from './client.js';
import type { SchemaTexts } from './schemas.js';

/** Reads what follows the schema id, from `start`. */
export type Decoder = (body: Buffer, start: number, context: DecodeContext) => unknown;
/** Writes what follows the schema id. It throws a `Misfit` for a value that the schema does not allow. */
export type Encoder = (value: unknown) => Uint8Array;

/** What Avro, Protobuf and JSON Schema each add to the code that they share. */
export interface SchemaLanguage<Parsed> {
  /** The format's name in `formats`. */
  readonly name: string;
  readonly schemaType: RegistrySchema['schemaType'];
  readonly contentType: string;
  /** Loads the language's package. It throws a `UsageError` if that is missing. */
  load(): SchemaCompiler<Parsed>;
}

export interface SchemaCompiler<Parsed> {
  parse(schema: SchemaTexts): Parsed;
  /** The full name of the record that is written, for subjects that are named after it. */
  recordNameOf(schema: Parsed): string | undefined;
  decoder(writer: SchemaTexts, reader: Parsed | undefined): Decoder;
  encoder(schema: Parsed): Encoder;
}

/** Lets a flow dispatch on the record's name, where one topic holds several kinds and nothing else gives a type. */
export function setTypeFromRecord({ event, kind, isKey, headers }: DecodeContext, name: string | undefined): void {
  if (kind === 'topic' && !isKey && name !== undefined && headers.__typeid__ === undefined) event.type ??= name;
}
