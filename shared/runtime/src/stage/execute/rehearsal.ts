import {
  type Envelope,
  type Executor,
  isThenable,
  type Log,
  OpenMessage,
  type QueryOptions,
  type QueryResult,
  type Rehearsal,
  type Sql,
} from '@vetro/core';
import { RUNTIME_LOGS } from '../../logs.js';
import type { Recalled, Repeat, Result } from '../result.js';
import { handled } from '../transaction/guarded-sql.js';
import { RehearsedStatements } from './rehearsed-statements.js';
import { WrittenUuids } from './written-uuids.js';

/**
 * A replay's second run through a stage that has already committed it. The run only works out fresh keys, such as a
 * lookup that now succeeds, and all of its effects are discarded.
 */
export class StageRehearsal implements Rehearsal {
  /** It has the first run's fingerprint, so that an outside service is given the same `idempotencyKey`. */
  readonly message: OpenMessage;
  private keepsStoredKeys = false;
  private readonly statements = new RehearsedStatements();
  private readonly written = new WrittenUuids();

  constructor(
    private readonly envelope: Envelope,
    private readonly recalled: Recalled,
  ) {
    this.message = new OpenMessage({ ...envelope, fingerprint: recalled.fingerprint });
  }

  keepStoredKeys(): void {
    this.keepsStoredKeys = true;
  }

  watch(sql: Sql): Sql {
    return {
      query: <Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> =>
        handled(this.runStatement(sql, text, values, options)),
    };
  }

  /** Runs one executor, and then puts back the stored values of its keys and headers if they came from an effect. */
  runStep(step: Executor, message: OpenMessage, execute: () => unknown): unknown {
    // A part's keys are not stored. The step that made the part answers for what it gathers from it.
    if (message !== this.message) return execute();
    const before = { changes: new Map(message.changes), headers: message.headers };
    const restore = (returned: unknown): unknown => {
      if (!this.keepsStoredKeys) return returned;
      this.keepsStoredKeys = false;
      const stored = this.recalled.restore(this.envelope).message;
      for (const [name, slice] of stored.changes ?? []) {
        const isSet = message.changes?.get(name) !== before.changes.get(name);
        if (isSet || step.gives?.some((key) => key.name === name)) message.setSlice(name, slice);
      }
      for (const [name, value] of Object.entries(stored.headers))
        if (message.headers[name] !== before.headers[name]) message.setHeader(name, value);
      return returned;
    };
    const result = execute();
    return isThenable(result) ? Promise.resolve(result).then(restore) : restore(result);
  }

  /**
   * The first run's effects often change what a second one decides: it finds its own row, and fails or stops.
   * The stored keys then go on instead.
   */
  resultOf(result: Result, log: Log): Repeat {
    const { recalled, written } = this;
    if (result.kind !== 'passed' || result.message.stopped) return { kind: 'repeat', recalled };
    const { writes, outputs, reply } = result.effects;
    written.note([writes.map(({ row }) => row), outputs.map(({ id, body }) => [id, body])]);
    const { message } = recalled.restore(this.envelope);
    const changed: string[] = [];
    for (const [name, fresh] of result.message.changes ?? []) {
      const stored = message.changes?.get(name);
      const slice = written.restore(fresh, stored);
      if (stored !== undefined && slice !== stored) changed.push(name);
      message.setSlice(name, slice);
    }
    if (changed.length > 0) log.coded(RUNTIME_LOGS.replayChangedKeys, { keys: changed.join(', ') });
    message.mark(result.message.marks);
    return { kind: 'repeat', recalled, fresh: { message, reply } };
  }

  private async runStatement<Row>(
    sql: Sql,
    text: string,
    values: readonly unknown[] | undefined,
    options: QueryOptions | undefined,
  ): Promise<QueryResult<Row>> {
    const { statements } = this;
    if (statements.showsChanges(text)) this.keepStoredKeys();
    if (statements.noteChanges(text)) this.written.note(values);
    const result = await sql.query<Row>(text, values, options);
    if (await statements.calledWritingFunction(text, sql)) this.keepStoredKeys();
    return result;
  }
}
