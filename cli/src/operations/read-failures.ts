import { isUtf8 } from 'node:buffer';
import { UsageError } from '@vetro/core';
import { type FailureWithBody, listFailures, readFailures } from '@vetro/store';
import { withSession } from '../session.js';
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

function asJson({ original, envelope: _, resumes: __, ...failure }: FailureWithBody): object {
  return {
    ...failure,
    original: isUtf8(original) ? original.toString() : null,
    originalBase64: original.toString('base64'),
  };
}

function asText(failure: FailureWithBody): string {
  const { id, ref, stage, kind, status, code, reason, attempts, createdAt, fields, traceparent, original } = failure;
  const facts = [
    ...Object.entries({ id, ref, stage, kind, status, code, reason, attempts, time: createdAt.toISOString() }),
    ...fields.map(({ path, message }) => ['field', `${path}: ${message}`]),
    ...(traceparent ? [['trace', traceparent]] : []),
    ['body', `${original.length} bytes${isUtf8(original) ? '' : ', not UTF-8; --raw gives them exactly'}`],
  ];
  const lines = facts.map(([name, value]) => `${String(name).padEnd(10)}${safeLine(String(value))}`);
  return `${lines.join('\n')}\n\n${safeText(original.toString())}`;
}

/** Where an id has several, this is the latest that is open, or else the latest. */
export async function show(ids: string[], options: FailureChoice & { readonly raw?: boolean }): Promise<void> {
  if (ids.length + (options.ref?.length ?? 0) !== 1) throw new UsageError('Give one message id, or one --ref');
  await withSession(options, async ({ connections: { database }, stem }) => {
    const filter = filterOf(ids, options);
    const [open] = await readFailures(database, stem, filter, 1);
    const failure = open ?? (await readFailures(database, stem, { ...filter, status: 'any' }, 1))[0];
    if (!failure) throw new Error(`There is no failure with ${missingFrom([], filter)}`);
    if (options.raw)
      await write(process.stdout.isTTY ? `${safeText(failure.original.toString())}\n` : failure.original);
    else await (options.json ? printJson(asJson(failure)) : print(asText(failure)));
    const refs = (await listFailures(database, stem, { ...filter, status: 'any' }, 20)).map(({ ref }) => ref);
    if (refs.length > 1) process.stderr.write(`This id has several failures. Choose with --ref: ${refs.join(', ')}\n`);
  });
}
