import { type Format, UsageError } from '@vetro/core';
import { formats } from 'vetro';
import type { EndpointsOutline, FormatOutline } from './endpoint-outline.js';
import { textOf } from './field-reader.js';
import { Names } from './names.js';
import type { Parts } from './parts.js';
import type { Problems } from './tree.js';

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

  constructor(
    registries: EndpointsOutline['registries'],
    parts: Parts,
    private readonly problems: Problems,
  ) {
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
    const { name: _, ...values } = outline.values;
    const data = this.build(outline.data);
    return this.problems.trying(outline.at, () => make?.({ ...values, ...(data && { data }) } as never));
  }
}
