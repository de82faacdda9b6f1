import {
  Effects,
  type Executor,
  type Host,
  type Log,
  type Lookup,
  type MessageView,
  OpenMessage,
  runSteps,
  type Sql,
  type Telemetry,
} from '@vetro/core';
import type { Inbox } from '../commit/inbox.js';
import type { StageTransaction } from '../commit/transaction.js';
import { type Job, REPEAT, type Result, type SettledCallback } from '../job.js';
import { logFields } from '../job-log.js';
import type { StageScope } from '../scope.js';
import type { Lookups } from './lookups.js';
import { Membership } from './membership.js';

const EMITTED_A_FLUSH = 500;

/** What every attempt in one stage worker uses. */
export interface Workbench {
  readonly scope: StageScope;
  readonly lookups: Lookups;
  readonly transaction: StageTransaction;
  readonly inbox: Inbox;
  /** Those that are waiting for something, whose deadlines must be watched. */
  readonly waiting: { add(attempt: Attempt): void; delete(attempt: Attempt): void };
  /** Sends emitted messages ahead of the commit. */
  sendAhead(effects: Effects): Promise<void>;
}

class DeadlinePassed extends Error {}

/** One try of one message through its stage's executors. */
export class Attempt implements Host {
  deadlineAt = 0;
  private membership: Membership | undefined;
  private controller: AbortController | undefined;
  private interrupt: ((error: Error) => void) | undefined;
  private outsideReads: Promise<unknown>[] | undefined;
  private ownLog: Log | undefined;
  private flushes = 0;
  private over = false;

  constructor(
    private readonly job: Job,
    private readonly bench: Workbench,
    private readonly hasTurn: boolean,
  ) {}

  /** Never throws. Makes a promise only if an executor does. */
  run(): Result | Promise<Result> {
    const message = new OpenMessage(this.job.envelope);
    const effects = new Effects();
    if (this.job.trace) message.mark(this.job.trace.marks);
    if (this.job.input !== undefined) message.remember(this.bench.scope.plan.flow.options.input.name, this.job.input);
    this.job.input = undefined;
    let running: Promise<void> | undefined;
    try {
      running = runSteps(this.bench.scope.plan.stage.steps, { host: this, message, effects });
    } catch (error) {
      if (!this.membership) return this.end({ kind: 'failed', error });
      running = Promise.reject(error);
    }
    if (!running && !this.membership) return this.end({ kind: 'passed', message, effects, wroteIn: undefined });

    this.restartDeadline();
    this.bench.waiting.add(this);
    return new Promise<Result>((resolve) => {
      const finish = (result: Result): void => {
        if (this.over) return;
        this.bench.waiting.delete(this);
        resolve(this.membership ? this.leave(this.membership, this.end(result)) : this.end(result));
      };
      const fail = (error: unknown): void => finish({ kind: 'failed', error });
      this.interrupt = fail;
      (running ?? Promise.resolve()).then(() => finish({ kind: 'passed', message, effects, wroteIn: undefined }), fail);
    });
  }

  /** Time spent waiting on the runtime, for the transaction or the broker, is not the executor's. */
  expire(): void {
    if (this.membership?.waiting || this.flushes > 0) {
      this.restartDeadline();
      return;
    }
    const error = new DeadlinePassed(`The stage's deadline of ${this.bench.scope.plan.timeoutMs} ms passed`);
    this.interrupt?.(error);
    this.abort(error);
  }

  abort(reason: Error): void {
    this.controller ??= new AbortController();
    this.controller.abort(reason);
  }

  get flow(): string {
    return this.bench.scope.flow;
  }

  get stage(): string {
    return this.bench.scope.stage;
  }

  get clock(): Host['clock'] {
    return this.bench.scope.clock;
  }

  get use(): Host['use'] {
    return this.bench.scope.use;
  }

  get log(): Log {
    this.ownLog ??= this.bench.scope.log.child(logFields(this.job));
    return this.ownLog;
  }

  get telemetry(): Telemetry {
    return this.job.trace ?? this.bench.scope.telemetry;
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    return this.controller.signal;
  }

  get inTransaction(): boolean {
    return this.membership !== undefined;
  }

  get sql(): Sql {
    return { query: async (text, values, options) => this.join().query(text, values, options) };
  }

  get read(): Sql {
    const outside = this.bench.scope.platform.store.sql;
    return {
      query: (text, values, options) =>
        this.mustReadInside ? this.sql.query(text, values, options) : this.track(outside.query(text, values, options)),
    };
  }

  lookup<Id, Value>(
    source: Lookup<Id, Value>,
    id: Id,
    own: Sql | undefined,
    telemetry?: Telemetry,
  ): Promise<Value | undefined> {
    const { lookups } = this.bench;
    const sql = own ?? (this.mustReadInside ? this.sql : undefined);
    const answer = sql ? lookups.within(sql, source, id) : this.track(lookups.merged(source, id));
    return this.job.trace?.sampled ? (telemetry ?? this.job.trace).span(`lookup ${source.name}`, () => answer) : answer;
  }

  shouldStop(message: MessageView): boolean {
    return this.bench.scope.plan.flow.options.shouldStop?.(message) === true;
  }

  async flush(effects: Effects): Promise<void> {
    if (this.over) throw new Error('This message has left its stage');
    // Those of a message with database work, or that need numbers, must wait for its commit.
    if (this.bench.scope.plan.ordered) return;
    if (effects.emitted.length < EMITTED_A_FLUSH || this.mustReadInside || effects.writes.length > 0) return;
    this.flushes++;
    try {
      await this.bench.sendAhead(effects);
    } finally {
      this.flushes--;
      this.restartDeadline();
    }
  }

  onSettled(callback: SettledCallback): void {
    if (this.over)
      Promise.resolve(false)
        .then(callback)
        .catch(() => {});
    else this.job.callbacks = [...(this.job.callbacks ?? []), callback];
  }

  watch(
    step: Executor,
    parent: Telemetry | undefined,
    execute: (telemetry?: Telemetry) => unknown,
    message: OpenMessage,
  ): unknown {
    return this.bench.scope.observer.watch(step, parent ?? this.job.trace, execute, message);
  }

  private get mustReadInside(): boolean {
    const { scope, transaction } = this.bench;
    return (
      this.membership !== undefined || (this.hasTurn && transaction.isOpen && scope.platform.store.singleConnection)
    );
  }

  /** With one connection, a read that is still waiting for it would wait for this message's own transaction. */
  private track<Value>(read: Promise<Value>): Promise<Value> {
    if (this.bench.scope.platform.store.singleConnection) {
      this.outsideReads ??= [];
      this.outsideReads.push(read);
    }
    return read;
  }

  private join(): Membership {
    if (this.over)
      throw new Error('This message has left its stage, so its transaction is over. Await every statement.');
    this.membership ??= new Membership({
      id: this.job.envelope.id,
      transaction: this.bench.transaction,
      inbox: this.bench.inbox,
      hasTurn: this.hasTurn,
      ready: () => Promise.allSettled(this.outsideReads ?? []),
      onTurn: () => this.restartDeadline(),
    });
    return this.membership;
  }

  private async leave(membership: Membership, result: Result): Promise<Result> {
    try {
      const expired = result.kind === 'failed' && result.error instanceof DeadlinePassed;
      const wroteIn = await membership.leave(expired ? 'now' : result.kind === 'passed' ? 'keep' : 'undo');
      if (membership.isRepeat) return REPEAT;
      if (membership.broken && !expired) return { kind: 'failed', error: membership.broken };
      return result.kind === 'passed' ? { ...result, wroteIn } : result;
    } catch (error) {
      return { kind: 'failed', error };
    }
  }

  private end(result: Result): Result {
    // Decoded values are most of a message's memory, and what dies young is nearly free to collect.
    if (result.kind === 'passed') result.message.forgetValues(this.bench.scope.plan.inboxTable?.key.name);
    this.over = true;
    return result;
  }

  private restartDeadline(): void {
    this.deadlineAt = this.clock.now() + this.bench.scope.plan.timeoutMs;
  }
}
