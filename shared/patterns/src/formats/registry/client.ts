/** A schema that another one uses, under the name that it is imported by. */
export interface SchemaReference {
  readonly name: string;
  readonly subject: string;
  readonly version: number;
}

/** A schema as a registry holds it. */
export interface RegistrySchema {
  readonly schemaType: 'AVRO' | 'PROTOBUF' | 'JSON';
  readonly schema: string;
  readonly references: readonly SchemaReference[];
}

/**
 * The value of a `schemaRegistry` dependency. Each method is one call, and the formats cache the results. A method
 * gives `undefined` for what the registry does not have, and throws an `Outage` while the registry cannot be used.
 */
export interface RegistryClient {
  byId(id: number): Promise<RegistrySchema | undefined>;
  byVersion(
    subject: string,
    version: number | 'latest',
  ): Promise<(RegistrySchema & { readonly id: number }) | undefined>;
  /** The id of a schema that the subject already has. */
  lookUp(subject: string, schema: RegistrySchema): Promise<number | undefined>;
  /** Adds the schema to the subject unless it is there, and gives its id. */
  register(subject: string, schema: RegistrySchema): Promise<number>;
}
