import { isOutage, withHealthCheck } from '@vetro/core';
import type { Life } from './life.js';
import { Session, sqlError, type Tables } from './tables.js';

interface Statement {
  readonly session: Session;
  readonly what: string;
  apply(): unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

/** The statements that Postgres accepts in an aborted transaction. */
const ENDS_AN_ABORT = /^(rollback|commit)/;

/**
 * A pipelined connection to the simulated Postgres. Its statements run in the order of the calls, and those that are
 * waiting share a round trip. It can break before, between or after them.
 */
export class Connection {
  private readonly sessions: Session[] = [];
  private readonly waiting: Statement[] = [];
  private isBusy = false;
  /** Once it has broken, every statement fails with this. */
  private failure: unknown;

  constructor(
    private readonly tables: Tables,
    private readonly life: Life,
  ) {}

  begin(): Session {
    const session = new Session(this.tables, this.life);
    this.sessions.push(session);
    if (this.failure) session.end();
    return session;
  }

  /** If `apply` throws an `Outage`, the statement has ended its own connection. */
  send<Result>(session: Session, what: string, apply: () => Result | Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ session, what, apply, resolve: resolve as Statement['resolve'], reject });
      if (!this.isBusy) this.startRoundTrip();
    });
  }

  /** Closes the socket. The server notices a little later, so a commit that is on its way may still land. */
  discard(): void {
    this.life.request(() => {
      this.break(new Error('This transaction has ended'));
      this.life.answer(() => {});
    });
  }

  private startRoundTrip(): void {
    this.isBusy = true;
    this.life.request(() => void this.serve(this.waiting.splice(0)));
  }

  private async serve(statements: readonly Statement[]): Promise<void> {
    const { life } = this;
    const { world } = life;
    const answers: (() => void)[] = [];
    for (const statement of statements) {
      // Other connections' statements can come between any two of a pipeline.
      if (answers.length > 0 && world.chance(0.1)) await new Promise<void>((resume) => world.after(1, resume));
      const { session, what, resolve, reject } = statement;
      if (!this.failure && (!session.isOpen || world.isDown('store') || world.flakes())) {
        world.note(life.name, `${what} refused`);
        this.break(life.outage('store'));
      }
      try {
        if (this.failure) throw this.failure;
        world.note(life.name, what);
        if (session.aborted && !ENDS_AN_ABORT.test(what)) throw sqlError('25P02', 'the transaction is aborted');
        const applied = statement.apply();
        const result = applied instanceof Promise ? await applied : applied;
        answers.push(() => resolve(result));
      } catch (thrown) {
        const error = this.fail(session, thrown);
        answers.push(() => reject(error));
      }
    }
    const isUnanswered = !this.failure && world.flakes();
    if (isUnanswered) this.loseAnswers(statements);
    life.answer(() => {
      if (isUnanswered) for (const { reject } of statements) reject(this.failure);
      else for (const answer of answers) answer();
      this.isBusy = false;
      if (this.waiting.length > 0) this.startRoundTrip();
    });
  }

  private fail(session: Session, error: unknown): unknown {
    const { life } = this;
    if (!this.failure && !session.isOpen) this.break(life.outage('store'));
    else if (!this.failure && isOutage(error)) this.break(withHealthCheck(error, life.healthCheck('store')));
    session.abort();
    return this.failure ?? error;
  }

  private loseAnswers(statements: readonly Statement[]): void {
    const { life } = this;
    for (const { session, what } of statements) {
      life.world.note(life.name, `${what} unanswered`);
      if (what === 'commit') life.world.incidents.copies.push(contentsOf(session));
    }
    this.break(life.outage('store'));
  }

  private break(failure: unknown): void {
    this.failure ??= failure;
    for (const session of this.sessions) session.end();
  }
}

/** The names of the rows that a transaction has written, and the messages in its outbox rows. */
function contentsOf({ changes }: Session): string {
  return [...changes].map(([name, row]) => `${name} ${(row as { messages?: Buffer })?.messages ?? ''}`).join('\n');
}
