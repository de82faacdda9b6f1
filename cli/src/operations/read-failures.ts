import { isUtf8 } from 'node:buffer';
import { UsageError } from '@vetro/core';
import { decodedJsonOf, hexDump, isText, isTombstone, originOfFailure } from '@vetro/runtime';
import { type FailureWithBody, listFailures, readFailures } from '@vetro/store';
import { withBodyReading, withSession } from '../session.js';
import { print, printJson, safeLine, safeText, table, write } from '../terminal.js';
import { type FailureChoice, filterOf, missingFrom } from './failure-choice.js';

const REASON_CHARACTERS = 120;

const shortened = (text: string): string =>
  text.length > REASON_CHARACTERS ? `${text.slice(0, REASON_CHARACTERS).toWellFormed()}…` : text;

export function list(ids: string[], options: FailureChoice & { readonly limit: number }): Promise<void> {
  const { all, json, limit } = options;
  return withSession(options, async ({ connections, stem }) => {
    const filter = { ...filterOf(ids, options), status: all ? 'any' : 'open' } as const;
    const found = await listFailures(connections.database, stem, filter, limit + 1);
    const failures = found.slice(0, limit);
    const rows = failures.map(({ ref, createdAt, id, stage, kind, status, code, reason }) => [
      ref,
      `${createdAt.toISOString().slice(0, 19)}Z`,
      id,
      stage,
      kind,
      status,
      code,
      shortened(reason),
    ]);
    if (json) await printJson(failures);
    else if (rows.length === 0) await print(all ? 'No failures.' : 'No open failures.');
    else await print(table(['REF', 'TIME', 'ID', 'STAGE', 'KIND', 'STATUS', 'CODE', 'REASON'], rows));
    if (found.length > limit) process.stderr.write(`These are the newest ${limit}. Raise --limit to see more.\n`);
  });
}

function asJson(failure: FailureWithBody, decoded: string | null): object {
  const { original, envelope: _, resumes: __, ...shown } = failure;
  return {
    ...shown,
    origin: originOfFailure(failure),
    original: isUtf8(original) ? original.toString() : null,
    originalBase64: original.toString('base64'),
    ...(decoded !== null && { decoded }),
    ...(isTombstone(failure) && { tombstone: true }),
  };
}

function sizeOf(failure: FailureWithBody): string {
  const { original } = failure;
  if (isTombstone(failure)) return 'none, as it is a tombstone';
  if (isText(original)) return `${original.length} bytes`;
  return `${original.length} bytes, not ${isUtf8(original) ? 'text' : 'UTF-8'}; --raw gives them exactly`;
}

const bodyOf = (bytes: Buffer): string => (isText(bytes) ? safeText(bytes.toString()) : hexDump(bytes));

function asText(failure: FailureWithBody, decoded: string | null): string {
  const { id, ref, stage, kind, status, code, reason, attempts, createdAt, fields, traceparent, original } = failure;
  const facts = [
    ...Object.entries({ id, ref, stage, kind, status, code, reason, attempts, time: createdAt.toISOString() }),
    ...fields.map(({ path, message }) => ['field', `${path}: ${message}`]),
    ...(traceparent ? [['trace', traceparent]] : []),
    ...Object.entries(originOfFailure(failure)).map(([name, value]) => ['origin', `${name}: ${value}`]),
    ['body', sizeOf(failure)],
  ];
  const lines = facts.map(([name, value]) => `${String(name).padEnd(10)}${safeLine(String(value))}`);
  const value = decoded === null ? [] : ['', 'Decoded, as JSON:', safeText(decoded)];
  return [...lines, '', bodyOf(original), ...value].join('\n');
}

/** Where an id has several, this is the latest that is open, or else the latest. */
export async function show(ids: string[], options: FailureChoice & { readonly raw?: boolean }): Promise<void> {
  if (ids.length + (options.ref?.length ?? 0) !== 1) throw new UsageError('Give one message id, or one --ref');
  await withSession(options, async (session) => {
    const { stem } = session;
    const { database } = session.connections;
    const filter = filterOf(ids, options);
    const [open] = await readFailures(database, stem, filter, 1);
    const failure = open ?? (await readFailures(database, stem, { ...filter, status: 'any' }, 1))[0];
    if (!failure) throw new Error(`There is no failure with ${missingFrom([], filter)}`);
    if (options.raw) await write(process.stdout.isTTY ? `${bodyOf(failure.original)}\n` : failure.original);
    else {
      const decoded = await withBodyReading(session, (reading) => decodedJsonOf(reading, failure));
      await (options.json ? printJson(asJson(failure, decoded)) : print(asText(failure, decoded)));
    }
    const refs = (await listFailures(database, stem, { ...filter, status: 'any' }, 20)).map(({ ref }) => ref);
    if (refs.length > 1) process.stderr.write(`This id has several failures. Choose with --ref: ${refs.join(', ')}\n`);
  });
}
