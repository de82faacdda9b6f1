import { existsSync } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { flowOf, isUsageError, reasonOf } from '@vetro/core';
import { decodeText } from '@vetro/formats';
import { importSource } from '../import-source.js';
import type { Reading } from '../load.js';
import { assemble } from './assemble.js';
import { type Outline, OutlineReader } from './outline.js';
import { Parts } from './parts.js';
import { Problems } from './tree.js';

/** Far more than any list of steps. The YAML parser takes several hundred times a file's size. */
const MOST_CHARACTERS = 65_536;

/** A path from the flow file, spelt as an import may be, or an installed package. */
function findModule(name: string, file: string): string | undefined {
  const path = resolve(dirname(file), name);
  const spellings = [path.replace(/\.([cm]?)js$/, '.$1ts'), `${path}.ts`, `${path}.js`, `${path}/index.ts`];
  const found = [path, ...spellings].find((one) => /\.[cm]?[jt]sx?$/.test(one) && existsSync(one));
  try {
    return found ?? createRequire(file).resolve(name);
  } catch {
    return undefined;
  }
}

async function partsOf({ values, places }: Outline, file: string, seen: Set<string>, problems: Problems) {
  const field = places.get('module');
  if (!field) return new Parts(undefined, values.id);
  if (values.module === undefined) return undefined;
  const path = findModule(values.module, file);
  if (!path) return problems.add(field.at, `There is no module '${values.module}', looking from this file's folder`);
  const exports = await importSource(path, seen);
  try {
    return new Parts(exports, values.id);
  } catch (error) {
    return problems.add(field.at, `A class of the module could not be made: ${reasonOf(error)}`);
  }
}

async function textOf(file: string): Promise<string> {
  // A character takes up to four bytes.
  const text = (await stat(file)).size > MOST_CHARACTERS * 4 + 4 ? undefined : decodeText(await readFile(file));
  if (text !== undefined && text.length <= MOST_CHARACTERS) return text;
  throw new Error(`it is longer than the limit of ${MOST_CHARACTERS} characters for a flow file`);
}

/** Reads an XML or YAML flow file, and the module that it names. */
export async function readFlowFile(file: string, seen: Set<string>): Promise<Reading> {
  const problems = new Problems();
  const read = /\.xml$/i.test(file) ? (await import('./xml.js')).readXml : (await import('./yaml.js')).readYaml;
  const text = await textOf(file).catch((error) => problems.add({ file }, `cannot be read: ${reasonOf(error)}`));
  const root = text === undefined ? undefined : read(file, text, problems);
  const outline = root && new OutlineReader(process.env, problems).read(root);
  if (!outline) return { flows: [], problems: problems.lines };
  try {
    const parts = await partsOf(outline, file, seen, problems);
    const flow = parts && assemble(outline, parts, root.at, problems, seen);
    return { flows: flow ? [flowOf(flow)] : [], problems: problems.lines };
  } catch (error) {
    if (!isUsageError(error)) throw error;
    return { flows: [], problems: [...problems.lines, ...error.problems] };
  }
}
