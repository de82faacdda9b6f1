import { checkEdit } from '@vetro/console';
import { reasonOf, type Sql, UsageError } from '@vetro/core';
import { committedStages, planStages, replayFailures, type Tuning } from '@vetro/runtime';
import { closeFailures, type Failure, type FailureFilter, listFailures, listWorkers, readFailures } from '@vetro/store';
import { readSetup, type Session, withBodyReading, withSession } from '../session.js';
import { counted, print, printJson } from '../terminal.js';
import { type FailureChoice, filterOf, missingFrom } from './failure-choice.js';
import { openInput } from './input-file.js';

const PAGE_ROWS = 2000;
/** These come back with their bodies, each of which may have a megabyte. */
const TRANSACTION_ROWS = 100;

type Named = Pick<Failure, 'ref' | 'id'>;

function choose(ids: readonly string[], options: FailureChoice): FailureFilter {
  const filter = filterOf(ids, options);
  if (options.all || Object.values(filter).some((condition) => condition !== undefined)) return filter;
  throw new UsageError('Say which failures: message ids, --ref, --stage, --code, --kind, or --all');
}

/** Oldest first. They are fixed beforehand: a replay that fails again reopens its row, and would be taken for ever. */
async function findOpen(sql: Sql, stem: string, filter: FailureFilter): Promise<Named[]> {
  const found: Named[] = [];
  for (;;) {
    const page = await listFailures(sql, stem, { ...filter, before: found.at(-1)?.ref }, PAGE_ROWS);
    found.push(...page.map(({ ref, id }) => ({ ref, id })));
    if (page.length < PAGE_ROWS) return found.reverse();
  }
}

interface Closing {
  readonly verb: 'Replayed' | 'Discarded';
  readonly json: boolean | undefined;
  close(refs: string[]): Promise<readonly Named[]>;
}

async function closeAll({ connections, stem }: Session, filter: FailureFilter, closing: Closing): Promise<void> {
  const found = await findOpen(connections.database, stem, filter);
  const closed: Named[] = [];
  try {
    for (let at = 0; at < found.length; at += TRANSACTION_ROWS) {
      const done = await closing.close(found.slice(at, at + TRANSACTION_ROWS).map(({ ref }) => ref));
      closed.push(...done.map(({ ref, id }) => ({ ref, id })));
    }
  } finally {
    await (closing.json ? printJson(closed) : print(`${closing.verb} ${counted(closed.length, 'failure')}.`));
  }
  const missing = missingFrom(closed, filter);
  if (missing.length > 0) throw new Error(`There is no open failure with ${missing.join(', ')}`);
}

async function readCorrection(name: string, { maxMessageBytes }: Tuning): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let sizeBytes = 0;
  for await (const chunk of (await openInput(name)).chunks) {
    sizeBytes += chunk.length;
    if (sizeBytes > maxMessageBytes) throw new Error(`--body: larger than the limit of ${maxMessageBytes} bytes`);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Returns the filter of the one failure that the body may replace. */
async function checkCorrection(session: Session, filter: FailureFilter, body: Buffer): Promise<FailureFilter> {
  const [failure, other] = await readFailures(session.connections.database, session.stem, filter, 2);
  if (other) throw new UsageError('--body corrects one failure, and several match. Choose one with --ref');
  if (!failure) throw new Error('--body: no open failure matches');
  let id: string;
  try {
    id = (await withBodyReading(session, (reading) => checkEdit(reading, failure, body))).id;
  } catch (cause) {
    throw new Error(`--body: ${reasonOf(cause)}`, { cause });
  }
  if (id !== failure.id)
    process.stderr.write(
      `The new body has another id, ${JSON.stringify(id)}, so it runs as a new message in every stage.\n`,
    );
  const committed = await committedStages(planStages(session.flow, session.tuning), session.connections.database, id);
  if (committed.length > 0) {
    const note = 'These stages have already committed the message, and will not write or publish again';
    process.stderr.write(`${note}: ${committed.join(', ')}. What they saved keeps the old body.\n`);
  }
  return { refs: [failure.ref] };
}

export async function replay(ids: string[], options: FailureChoice & { readonly body?: string }): Promise<void> {
  const filter = choose(ids, options);
  const setup = await readSetup(options);
  const body = options.body === undefined ? undefined : await readCorrection(options.body, setup.tuning);
  await withSession(setup, async (session) => {
    const { connections, stem } = session;
    const chosen = body ? await checkCorrection(session, filter, body) : filter;
    const close = (refs: string[]) => replayFailures(connections.database, stem, { refs }, refs.length, body);
    await closeAll(session, chosen, { verb: 'Replayed', json: options.json, close });
    if ((await listWorkers(connections.database, stem)).length === 0) {
      process.stderr.write('No worker is running. Replays are sent when one starts.\n');
    }
  });
}

export async function discard(ids: string[], options: FailureChoice): Promise<void> {
  const filter = choose(ids, options);
  await withSession(options, (session) => {
    const { connections, stem } = session;
    const close = (refs: string[]) => closeFailures(connections.database, stem, { refs }, 'discarded', refs.length);
    return closeAll(session, filter, { verb: 'Discarded', json: options.json, close });
  });
}
