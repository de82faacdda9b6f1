import { createReadStream } from 'node:fs';
import { readFile, stat } from 'node:fs/promises';
import {
  checkOptions,
  exactJson,
  holdsBigint,
  type Incoming,
  isRejection,
  OPTIONAL,
  only,
  publicJson,
  Rejection,
  type Source,
  type SourceContext,
  sleep,
} from '@vetro/core';
import { type FileRecord, fitJson, READ_RULES, type ReadOptions, readDocument, readRecords } from '@vetro/formats';
import { batchHeaders } from '../batch-headers.js';
import { SOURCE_LOGS } from '../logs.js';
import { POLLING_RULES, type PollingOptions, type PollResult, Schedule, tryPoll } from '../schedule.js';
import type { ClaimedFile } from './claimed-file.js';
import { absolutePath, FOLDER_RULES, Folder, type FolderOptions } from './folder.js';

/** Which files `folderSource` takes, when, and how it reads them. */
export interface FolderSourceOptions extends FolderOptions, PollingOptions, Omit<ReadOptions, 'name'> {
  /** `record`, the default, makes a message of each row, member or element. `file` makes one of the whole. */
  readonly each?: 'record' | 'file';
  /** 100 unless set. */
  readonly maxFilesPerPoll?: number;
}

const { atLeast, oneOf } = OPTIONAL;

const OPTIONS = only<FolderSourceOptions>({
  ...FOLDER_RULES,
  ...POLLING_RULES,
  ...READ_RULES,
  each: oneOf('record', 'file'),
  maxFilesPerPoll: atLeast(1),
});

const RECORDS_IN_FLIGHT = 500;
/** Parsed, a record can take twenty times its bytes. */
const BYTES_IN_FLIGHT = 1_048_576;
const DEFAULT_MAX_BYTES = 1_048_576;
const PROBLEMS_LISTED = 1000;
/** A file that breaks off may belong to a writer that has paused. It gets this many times `settleMs`. */
const BROKEN_PATIENCE = 10;

async function* readFileRecords({ path, name }: ClaimedFile, options: FolderSourceOptions): AsyncGenerator<FileRecord> {
  const given = Object.entries(options).filter(([option]) => option in READ_RULES);
  const reading: ReadOptions = { ...Object.fromEntries(given), name };
  if (options.each !== 'file') return yield* readRecords(createReadStream(path), reading);
  const { maxBytes = DEFAULT_MAX_BYTES } = options;
  const { size } = await stat(path);
  if (size > maxBytes) throw new Rejection('too_large', `${name} has ${size} bytes, and the limit is ${maxBytes}`);
  yield { value: await readDocument(await readFile(path), reading), line: 1, raw: '', format: 'json' };
}

/** Each record as the body that is sent for it. One that a queue might refuse would hold up its whole file. */
async function* recordsOf(
  file: ClaimedFile,
  options: FolderSourceOptions,
): AsyncGenerator<{ line: number } & ({ error: Rejection } | { body: unknown; bytes: number })> {
  const { schema, maxBytes = DEFAULT_MAX_BYTES } = options;
  for await (const record of readFileRecords(file, options)) {
    if ('error' in record) {
      yield record;
      continue;
    }
    const { line, value, format } = record;
    const isJson = format.startsWith('json');
    const fitted = schema && isJson ? fitJson(value, schema) : value;
    // A body that is a value would have its bigints sent as text, so such a record goes as bytes.
    const body = isJson && holdsBigint(fitted) ? Buffer.from(exactJson(fitted)) : fitted;
    const bytes = Buffer.byteLength(body instanceof Buffer ? body : publicJson(body));
    const reason = `As JSON the record is larger than the limit of ${maxBytes} bytes`;
    yield bytes > maxBytes ? { line, error: new Rejection('too_large', reason) } : { line, body, bytes };
  }
}

/** Reads the file through before anything is sent, so that one which breaks off has no effect. */
async function survey(
  file: ClaimedFile,
  options: FolderSourceOptions,
): Promise<{ count: number } | { reason: string }> {
  let count = 0;
  try {
    for await (const record of recordsOf(file, options)) if (!('error' in record)) count++;
    return { count };
  } catch (error) {
    if (isRejection(error) || (error as NodeJS.ErrnoException).code === 'EACCES')
      return { reason: (error as Error).message };
    throw error;
  }
}

/** Returns what went wrong, by line. Throws if the worker stops first. */
async function submitAll(
  file: ClaimedFile,
  count: number,
  options: FolderSourceOptions,
  context: SourceContext,
): Promise<string[]> {
  const problems: string[] = [];
  let unlisted = 0;
  const note = (line: number, reason: string): unknown =>
    problems.length < PROBLEMS_LISTED ? problems.push(`${file.name}, line ${line}: ${reason}`) : unlisted++;
  const waiting: (Incoming & { line: number })[] = [];
  let waitingBytes = 0;
  async function flush(): Promise<void> {
    waitingBytes = 0;
    const sent = waiting.splice(0);
    const outcomes = sent.length > 0 ? await context.submit(sent) : [];
    for (const [at, { line }] of sent.entries()) {
      const outcome = outcomes[at];
      if (!outcome) throw new Error('The worker is stopping');
      if ('reason' in outcome) note(line, outcome.reason);
    }
  }
  let index = 0;
  for await (const record of recordsOf(file, options)) {
    if ('error' in record) note(record.line, record.error.message);
    else {
      const headers = { filename: file.name, ...batchHeaders(index, count) };
      waitingBytes += record.bytes;
      waiting.push({ id: `${file.id}#${index++}`, body: record.body, line: record.line, headers });
    }
    if (waiting.length >= RECORDS_IN_FLIGHT || waitingBytes >= BYTES_IN_FLIGHT) await flush();
  }
  await flush();
  return unlisted > 0 ? [...problems, `and ${unlisted} more`] : problems;
}

/** False if the file may not be whole yet. Nothing of it has then been sent. */
async function consume(
  source: string,
  file: ClaimedFile,
  options: FolderSourceOptions,
  context: SourceContext,
): Promise<boolean> {
  const { settleMs = 1000, readySuffix } = options;
  const before = await stat(file.path);
  const surveyed = await survey(file, options);
  const { size, mtimeMs } = await stat(file.path);
  const isYoung = !readySuffix && Math.abs(Date.now() - mtimeMs) < settleMs * BROKEN_PATIENCE;
  if (size !== before.size || ('reason' in surveyed && isYoung)) return false;
  const problems = 'reason' in surveyed ? [surveyed.reason] : await submitAll(file, surveyed.count, options, context);
  if ((await stat(file.path)).size !== size)
    problems.push(`${file.name} grew after it was taken, so only its first ${size} bytes are sure to have been read`);
  if (problems.length > 0) await file.fail(problems.join('\n'));
  else await file.done();
  const code = problems.length > 0 ? SOURCE_LOGS.fileFailed : SOURCE_LOGS.fileDone;
  context.log.coded(code, { source, file: file.name, reason: problems[0], ...surveyed });
  return true;
}

/**
 * Starts the flow for each record of the JSON, CSV and XML files in a folder, then moves each file to `done` or `failed`.
 *
 * @example
 * flow('readings', { input: READING, sources: [folderSource('inbox', { schema: Reading })] });
 */
export function folderSource(path: string | URL, options: FolderSourceOptions = {}): Source {
  const name = `folder ${absolutePath(path)}`;
  checkOptions(`Source '${name}'`, OPTIONS, options);
  const folder = new Folder(path, options);
  const schedule = new Schedule(name, options);
  const { maxFilesPerPoll = 100 } = options;

  async function poll(context: SourceContext): Promise<PollResult> {
    // Held to the end of the poll, so that it gets on to the files behind them.
    const unfinished = new Set<ClaimedFile>();
    let result: PollResult = 'idle';
    try {
      for (let count = 0; count < maxFilesPerPoll && !context.signal.aborted; count++) {
        const [file] = await folder.claim();
        if (!file) break;
        unfinished.add(file);
        if (!(await consume(name, file, options, context))) continue;
        unfinished.delete(file);
        result = 'found';
      }
      return result;
    } finally {
      for (const file of unfinished) await file.suspend();
    }
  }

  return {
    name,
    // Each worker keeps its own schedule, since on another machine this path may be another folder.
    async run(context) {
      const { clock, signal } = context;
      await schedule.begin(context);
      for (let standing = schedule.first(clock.now()); !signal.aborted; ) {
        if (standing.dueAt > clock.now()) await sleep(clock, standing.dueAt - clock.now(), signal);
        else standing = schedule.next(standing, await tryPoll(name, context, () => poll(context)), clock.now());
      }
    },
  };
}
