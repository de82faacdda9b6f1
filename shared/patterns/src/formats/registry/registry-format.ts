import { dependency, type Format, withSetupCheck } from '@vetro/core';
import { RegistryCodec } from './codec.js';
import type { SchemaLanguage } from './language.js';
import type { RegistryFormatOptions } from './options.js';

/** A format in Confluent's wire format. Its caches are a dependency, so that each worker and each test has its own. */
export function registryFormat<Parsed>(language: SchemaLanguage<Parsed>, options: RegistryFormatOptions): Format {
  const { registry } = options;
  const codec = dependency(`${registry.name}.${language.name}`, {
    uses: [registry],
    start: ({ use, clock }) => new RegistryCodec(language, options, use(registry), clock),
  });
  return {
    name: language.name,
    contentType: language.contentType,
    uses: [registry, withSetupCheck(codec, () => language.load())],
    decode: (body, context) => context.use(codec).decode(body, context),
    encode: (value, context) => context.use(codec).encode(value, context),
  };
}
