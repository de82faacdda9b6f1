import { requireConfluent } from '@vetro/test-servers';

/** The first test on a machine installs the client. */
export const INSTALL_MS = 300_000;

/** Confluent's own client for the registry at `url`. Its index is left alone, as that loads three clouds' SDKs. */
export async function confluent(url: string) {
  const load = await requireConfluent();
  const files = ['schemaregistry-client', 'serde/serde', 'serde/avro', 'serde/json', 'serde/protobuf'];
  const parts = Object.assign({}, ...files.map((file) => load(`@confluentinc/schemaregistry/dist/${file}.js`)));
  const client = new parts.SchemaRegistryClient({ baseURLs: [url] });
  const serde = (name: string, config = {}, part = 'VALUE', registry = client) =>
    new parts[name](registry, parts.SerdeType[part], { subjectNameStrategyType: 'TOPIC', ...config });
  return { load, client, serde };
}
