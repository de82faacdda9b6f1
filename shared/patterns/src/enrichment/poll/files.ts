import { readFile, stat } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Context, Rejection, reasonOf } from '@vetro/core';
import { decodeText, type FileFormat, readDocument } from '@vetro/formats';
import type { ZodType } from 'zod';
import { Folder, type FolderOptions } from '../../sources/folder.js';
import { checked } from '../decode.js';
import { checkMinimums } from '../limits.js';
import { ENRICHMENT_LOGS } from '../logs.js';
import { type Pollable, type Polled, pollable } from './pollable.js';

/** How a polled file is read, and where it then goes. */
export interface PolledFileOptions<Item> extends Omit<FolderOptions, 'include'> {
  /** From the extension unless set: text for any but `.json`, `.jsonl`, `.ndjson`, `.csv`, `.tsv` and `.xml`. */
  readonly format?: FileFormat | 'text' | 'bytes';
  readonly schema?: ZodType<Item>;
  /** 1 MiB unless set. */
  readonly maxBytes?: number;
  readonly intervalMs?: number;
}

/** Which of a folder's files are polled, and how they are read. */
export interface PolledFolderOptions<Request, Item> extends PolledFileOptions<Item>, Pick<FolderOptions, 'include'> {
  /** The one file that this message waits for. With no name, nothing is taken. */
  fileName?(request: Request): string | null | undefined;
}

const STRUCTURED = /\.(jsonl?|ndjson|[ct]sv|xml)$/i;

async function read<Item>(path: string, name: string, options: PolledFileOptions<Item>): Promise<Item> {
  const { format = STRUCTURED.test(name) ? undefined : 'text', schema, maxBytes = 1024 * 1024 } = options;
  const { size } = await stat(path);
  if (size > maxBytes) throw new Error(`${name} has ${size} bytes, and the limit is ${maxBytes}`);
  const bytes = await readFile(path);
  if (format === 'bytes' || format === 'text')
    return checked(name, format === 'text' ? decodeText(bytes) : bytes, schema);
  const reading = { name, maxBytes, ...(format && { format }), ...(schema && { schema }) };
  return checked(name, await readDocument(bytes, reading), schema);
}

const isSystemError = (error: unknown): boolean => error instanceof Error && 'syscall' in error;

async function take<Item>(
  folder: Folder,
  options: PolledFileOptions<Item>,
  { log }: Context,
): Promise<Polled<Item> | undefined> {
  for (;;) {
    const [file] = await folder.claim(1);
    if (!file) return undefined;
    try {
      const value = await read(file.path, file.name, options);
      return {
        value,
        headers: { fileName: file.name },
        acknowledge: () => file.done(),
        giveBack: () => file.release(),
      };
    } catch (error) {
      if (isSystemError(error) && (error as NodeJS.ErrnoException).code !== 'EACCES') {
        await file.release();
        throw error;
      }
      // Put back, it would fail every message that polls after this one.
      const reason = reasonOf(error);
      await file.fail(reason);
      log.coded(ENRICHMENT_LOGS.itemSetAside, { source: folder.path, place: options.failed ?? 'failed', reason });
    }
  }
}

/**
 * The files of a folder, one a message, for `pollEnrich`. Each moves to `done`, or to `failed` if it cannot be read.
 *
 * @example
 * const scans = polledFolder('inbox/scans', { fileName: (id: string) => `${id}.xml` });
 */
export function polledFolder<Item = unknown, Request = unknown>(
  path: string | URL,
  options: PolledFolderOptions<Request, Item> = {},
): Pollable<Request, Item> {
  const whole = new Folder(path, options);
  const name = `folder ${basename(whole.path)}`;
  checkMinimums(name, { maxBytes: [options.maxBytes, 1] });
  return pollable(name, {
    intervalMs: options.intervalMs,
    take(request, context) {
      if (!options.fileName) return take(whole, options, context);
      const include = options.fileName(request);
      if (include === null || include === undefined) return undefined;
      if (/^(\.|$)|[/\\\0]/.test(include))
        throw new Rejection('invalid', `A file name in ${name} cannot be empty, start with a dot or hold a slash`);
      return take(new Folder(path, { ...options, include }), options, context);
    },
  });
}

/**
 * One file, for `pollEnrich`. It moves to `done` beside it, unless `keep` leaves it for every message to read.
 *
 * @example
 * const footer = polledFile('texts/footer.txt', { keep: true, schema: z.string() });
 */
export function polledFile<Item = unknown>(
  location: string | URL,
  options: PolledFileOptions<Item> & { readonly keep?: boolean } = {},
): Pollable<unknown, Item> {
  const path = location instanceof URL ? fileURLToPath(location) : location;
  const name = basename(path);
  checkMinimums(`file ${name}`, { maxBytes: [options.maxBytes, 1] });
  const folder = new Folder(dirname(path), { ...options, include: name });
  async function look(): Promise<Polled<Item> | undefined> {
    try {
      return { value: await read(join(folder.path, name), name, options), headers: { fileName: name } };
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
      // A fault, not the reader's rejection: the message is not to blame, and the file may be mended.
      throw new Error(reasonOf(error), { cause: error });
    }
  }
  return pollable(`file ${name}`, {
    intervalMs: options.intervalMs,
    take: (_request, context) => (options.keep ? look() : take(folder, options, context)),
  });
}
