import { readFile } from 'node:fs/promises';
import { type LogCode, reasonOf, UsageError } from '@vetro/core';
import { z } from 'zod';

const CatalogueFile = z.strictObject({
  catalogue: z.string().regex(/^[A-Za-z][\w.-]{0,39}$/, 'takes a letter, then up to 39 letters, digits and _ . -'),
  codes: z.record(
    z.string(),
    z.strictObject({
      number: z.int().nonnegative(),
      level: z.enum(['debug', 'info', 'warn', 'error']),
      text: z.string().min(1),
    }),
  ),
});

/**
 * Reads a log catalogue from a YAML or JSON file. `names` are the entries that the caller uses, so that one
 * missing from the file is found at start-up.
 *
 * @example
 * const LOGS = await readLogCatalogue(new URL('./logs.yaml', import.meta.url), ['lowStock']);
 * log.coded(LOGS.lowStock, { left: 2, product: 'p-1' });
 */
export async function readLogCatalogue<const Name extends string>(
  file: string | URL,
  names: readonly Name[],
): Promise<Record<Name, LogCode>> {
  const refusal = (problems: string[]): UsageError => new UsageError(problems.map((problem) => `${file}: ${problem}`));
  const { parse } = await import('yaml');
  const document = await readFile(file, 'utf8')
    .then((text) => parse(text))
    .catch((error) => Promise.reject(refusal([reasonOf(error)])));
  const { data, error } = CatalogueFile.safeParse(document);
  if (!data)
    throw refusal(error.issues.map(({ path, message }) => [path.join('.'), message].filter(Boolean).join(': ')));

  const entries = Object.entries(data.codes);
  const problems = names.filter((name) => !Object.hasOwn(data.codes, name)).map((name) => `codes.${name} is missing`);
  for (const [name, { number }] of entries) {
    const [first] = entries.find(([, other]) => other.number === number) ?? [];
    if (first !== name) problems.push(`codes.${name} has the number ${number}, as codes.${first} does`);
  }
  if (problems.length > 0) throw refusal(problems);
  const codes = entries.map(([name, code]) => [name, { catalogue: data.catalogue, ...code }]);
  return Object.fromEntries(codes);
}
