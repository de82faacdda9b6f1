import { type Clock, Rejection } from '@vetro/core';
import type { RegistryClient, RegistrySchema } from './client.js';
import { LoadCache } from './load-cache.js';

/** A schema's text, and the texts of all that it refers to. Each of those comes after the ones that it uses. */
export interface SchemaTexts {
  readonly text: string;
  readonly references: readonly { readonly name: string; readonly text: string }[];
}

const MOST_REFERENCES = 1000;
const byClient = new WeakMap<RegistryClient, Schemas>();

/** The schemas that have been fetched from one registry. They never change, and all its formats share them. */
export class Schemas {
  readonly byId: LoadCache<number, RegistrySchema>;
  /** The key is the version, a slash and the subject. */
  private readonly byVersion: LoadCache<string, RegistrySchema>;

  static of(client: RegistryClient, name: string, clock: Clock): Schemas {
    const schemas = byClient.get(client) ?? new Schemas(client, name, clock);
    byClient.set(client, schemas);
    return schemas;
  }

  private constructor(client: RegistryClient, name: string, clock: Clock) {
    this.byId = new LoadCache(clock, async (id) => {
      const schema = await client.byId(id);
      if (schema) return schema;
      throw new Rejection('unreadable', `The schema registry '${name}' has no schema with the id ${id}`);
    });
    this.byVersion = new LoadCache<string, RegistrySchema>(clock, async (key) => {
      const [version, subject] = [Number.parseInt(key, 10), key.slice(key.indexOf('/') + 1)];
      const schema = await client.byVersion(subject, version);
      if (schema) return schema;
      throw new Error(
        `A schema refers to version ${version} of '${subject}', which the schema registry '${name}' lacks`,
      );
    });
  }

  async withReferences(root: RegistrySchema): Promise<SchemaTexts> {
    const references: { name: string; text: string }[] = [];
    const seen = new Set<string>();
    const visit = async (schema: RegistrySchema): Promise<void> => {
      for (const { name, subject, version } of schema.references) {
        if (seen.has(name)) continue;
        if (seen.add(name).size > MOST_REFERENCES) throw new Error(`A schema has over ${MOST_REFERENCES} references`);
        const referenced = await this.byVersion.get(`${version}/${subject}`);
        await visit(referenced);
        references.push({ name, text: referenced.schema });
      }
    };
    await visit(root);
    return { text: root.schema, references };
  }
}
