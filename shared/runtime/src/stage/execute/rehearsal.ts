import {
  type Envelope,
  type Executor,
  isThenable,
  OpenMessage,
  type QueryOptions,
  type QueryResult,
  type Rehearsal,
  type Sql,
} from '@vetro/core';
import type { Recalled, Repeat, Result } from '../result.js';

/** A statement whose answer a rollback makes untrue. */
const RETURNS_NEW_VALUES = /\breturning\b|\bnextval\s*\(/i;

/**
 * A replay's second run through a stage that has already committed it. The run only works out fresh keys, such as a
 * lookup that now succeeds, and all of its effects are discarded.
 */
export class StageRehearsal implements Rehearsal {
  private keepsStoredKeys = false;

  constructor(
    private readonly envelope: Envelope,
    private readonly recalled: Recalled,
  ) {}

  /** It has the first run's fingerprint, so that an outside service is given the same `idempotencyKey`. */
  openMessage(): OpenMessage {
    return new OpenMessage({ ...this.envelope, fingerprint: this.recalled.fingerprint });
  }

  keepStoredKeys(): void {
    this.keepsStoredKeys = true;
  }

  watch(sql: Sql): Sql {
    return {
      query: <Row>(text: string, values?: readonly unknown[], options?: QueryOptions): Promise<QueryResult<Row>> => {
        if (RETURNS_NEW_VALUES.test(text)) this.keepStoredKeys();
        return sql.query<Row>(text, values, options);
      },
    };
  }

  /** Runs one executor, and then puts back the stored values of its keys if they came from an effect. */
  runStep(step: Executor, message: OpenMessage, execute: () => unknown): unknown {
    const before = new Map(message.changes);
    const restore = (): void => {
      if (!this.keepsStoredKeys) return;
      this.keepsStoredKeys = false;
      for (const [name, slice] of this.recalled.restore(this.envelope).message.changes ?? []) {
        const isGiven = message.changes?.get(name) !== before.get(name) || step.gives?.some((key) => key.name === name);
        if (isGiven) message.setSlice(name, slice);
      }
    };
    const result = execute();
    return isThenable(result) ? Promise.resolve(result).then(restore) : restore();
  }

  /**
   * The first run's effects often change what a second one decides: it finds its own row, and fails or stops.
   * The stored keys then go on instead.
   */
  resultOf(result: Result): Repeat {
    const { recalled } = this;
    if (result.kind !== 'passed' || result.message.stopped) return { kind: 'repeat', recalled };
    const { message } = recalled.restore(this.envelope);
    for (const [name, slice] of result.message.changes ?? []) message.setSlice(name, slice);
    message.mark(result.message.marks);
    return { kind: 'repeat', recalled, fresh: { message, reply: result.effects.reply } };
  }
}
