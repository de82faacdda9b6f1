import type { RegistryClient, RegistrySchema } from '@vetro/patterns';

/**
 * A schema registry in memory, to swap in for a `schemaRegistry`. Its ids count from 1. It does not check schemas or
 * their compatibility.
 *
 * @example
 * const REGISTRY = schemaRegistry('main');
 * await testFlow(billing, { swaps: [swap(REGISTRY, memoryRegistry())] });
 */
export function memoryRegistry(): RegistryClient {
  const schemas: RegistrySchema[] = [];
  /** The ids of each subject's versions. */
  const subjects = new Map<string, number[]>();
  const textOf = ({ schemaType, schema, references }: RegistrySchema): string =>
    JSON.stringify([schemaType, schema, references]);
  const idOf = (schema: RegistrySchema): number => schemas.findIndex((one) => textOf(one) === textOf(schema)) + 1;
  return {
    byId: async (id) => schemas[id - 1],
    async byVersion(subject, version) {
      const id = subjects.get(subject)?.at(version === 'latest' ? -1 : version - 1) ?? 0;
      const schema = schemas[id - 1];
      return schema && { ...schema, id };
    },
    lookUp: async (subject, schema) => subjects.get(subject)?.find((id) => id === idOf(schema)),
    async register(subject, schema) {
      const id = idOf(schema) || schemas.push(schema);
      subjects.set(subject, [...new Set(subjects.get(subject)).add(id)]);
      return id;
    },
  };
}
