import { readFileSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { type Dependency, type Format, reasonOf, UsageError } from '@vetro/core';
import { decodeText } from '@vetro/formats';
import { formats, schemaRegistry } from 'vetro';
import type { EndpointsOutline, FormatOutline } from './endpoint-outline.js';
import { textOf } from './field-reader.js';
import { Names } from './names.js';
import type { Parts } from './parts.js';
import type { Problems, Text } from './tree.js';

/** It checks its own options. */
type Maker = (options: never) => Format;

function withoutOptions(name: string, make: () => Format): [string, Maker] {
  const checked = (options: object): Format => {
    const [given] = Object.keys(options);
    if (given !== undefined) throw new UsageError(`The format '${name}' takes no options; found '${given}'`);
    return make();
  };
  return [name, checked];
}

/** Makes the formats that a file names. One that the module exports takes the place of a built-in one. */
export class FormatBuilder {
  private readonly makers: Names<Maker>;
  private readonly registries: Names<Dependency>;

  constructor(
    registries: EndpointsOutline['registries'],
    parts: Parts,
    private readonly problems: Problems,
    /** Gets each schema file, for a reload to watch. */
    private readonly seen: Set<string>,
  ) {
    this.registries = new Names('registry', parts.registries, problems);
    for (const { at, values } of registries)
      this.registries.declare(at, values.name, (name) =>
        schemaRegistry(name, { url: values.url, timeoutMs: values.timeoutMs }),
      );
    const { json, text, bytes, nest, ...withOptions } = formats;
    const makers = [
      ...Object.entries({ json, text, bytes, nest }).map(([name, make]) => withoutOptions(name, make)),
      ...Object.entries<Maker>(withOptions),
      ...[...parts.formats].map(([name, format]) => withoutOptions(name, () => format)),
    ];
    this.makers = new Names('format', makers, problems);
  }

  build(outline: FormatOutline | undefined): Format | undefined {
    if (!outline) return undefined;
    const make = this.makers.find(textOf(outline, 'name'));
    const { name: _, registry, schemaFile, ...values } = outline.values;
    const found = {
      ...(outline.data && { data: this.build(outline.data) }),
      ...(registry && { registry: this.registries.find(textOf(outline, 'registry')) }),
      ...(schemaFile && { schema: this.read(textOf(outline, 'schemaFile') as Text) }),
      ...(outline.references && { references: outline.references }),
    };
    // What could not be found has been reported.
    if (Object.values(found).some((value) => value === undefined)) return undefined;
    return this.problems.trying(outline.at, () => make?.({ ...values, ...found } as never));
  }

  private read({ at, text }: Text): string | undefined {
    const path = resolve(dirname(at.file), text);
    this.seen.add(path);
    try {
      return decodeText(readFileSync(path));
    } catch (error) {
      return this.problems.add(at, `'schemaFile' cannot be read: ${reasonOf(error)}`);
    }
  }
}
