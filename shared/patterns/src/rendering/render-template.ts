import { readFileSync } from 'node:fs';
import { basename, extname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkOptions, type Executor, OPTIONAL, only, reasonOf, UsageError } from '@vetro/core';
import { compileTemplate, type Template } from '@vetro/formats';
import { z } from 'zod';
import { RENDER_RULES, type RenderOptions, renderText } from './render-text.js';

type Escape = 'none' | 'html' | 'xml' | 'json';

/** A template's text, or its file, whose name tells how to escape unless `escape` does. */
type TemplateSource =
  | { readonly text: string; readonly escape: Escape; readonly file?: undefined }
  | { readonly file: string | URL; readonly escape?: Escape; readonly text?: undefined };

const OPTIONS = only<RenderOptions<string, string> & TemplateSource>({
  ...RENDER_RULES,
  text: z.string('must be text').optional(),
  file: z.union([z.string(), z.instanceof(URL)], 'must be a path or a URL').optional(),
  escape: OPTIONAL.oneOf('none', 'html', 'xml', 'json'),
});

const ESCAPES: Readonly<Record<string, Escape>> = {
  '.html': 'html',
  '.htm': 'html',
  '.xml': 'xml',
  '.json': 'json',
  '.txt': 'none',
};

function read(path: string): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(readFileSync(path));
  } catch (error) {
    throw new UsageError(`Cannot read the template ${path}: ${reasonOf(error)}`);
  }
}

function compile(name: string, source: TemplateSource): Template {
  if ((source.text === undefined) === (source.file === undefined))
    throw new UsageError(`${name} takes either \`text\` or \`file\``);
  if (source.file === undefined) return compileTemplate(source.text, { file: name, escape: source.escape });
  const path = typeof source.file === 'string' ? source.file : fileURLToPath(source.file);
  const escaping = source.escape ?? ESCAPES[extname(path).toLowerCase()];
  if (!escaping) throw new UsageError(`${path}: set \`escape\` to none, html, xml or json, as its name does not tell`);
  return compileTemplate(read(path), { file: basename(path), escape: escaping });
}

/**
 * Fills a template, in which `${body.x}` is a field of `from` and `${header.x}` a header. A file is read at once.
 *
 * @example
 * renderTemplate({ from: USER, into: PAGE, file: new URL('welcome.html', import.meta.url) });
 */
export function renderTemplate<From extends string, Into extends string>(
  options: RenderOptions<From, Into> & TemplateSource,
): Executor<NoInfer<From>, NoInfer<Into>> {
  checkOptions(options.name ?? 'renderTemplate', OPTIONS, options);
  const { from, into, name = `Render ${into.name}` } = options;
  const template = compile(name, options);
  return renderText({ name, from, into, text: (body, { headers }) => template({ body, headers }) });
}
