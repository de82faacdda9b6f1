import { Outage } from '@vetro/core';
import type { Life } from './world.js';

/** A row of the flow's own, in a table with no key: one written twice is there twice. */
export interface Effect {
  readonly stage: string;
  readonly id: string;
  readonly key: string;
  readonly n: number;
}

export function sqlError(code: string, message: string): Error {
  return Object.assign(new Error(message), { severity: 'ERROR', code });
}

/** Committed rows, named `table/key`, and the row locks on them. */
export class Tables {
  readonly rows = new Map<string, unknown>();
  /** In the order of their commits. */
  readonly effects: Effect[] = [];
  readonly locks = new Map<string, Session>();
  readonly sessions = new Set<Session>();

  list<Row>(table: string): [name: string, row: Row][] {
    const prefix = `${table}/`;
    const found: [string, Row][] = [];
    for (const name of this.rows.keys()) if (name.startsWith(prefix)) found.push([name, this.rows.get(name) as Row]);
    return found;
  }

  /** Ends the transactions of one process, or all. */
  disconnect(life?: Life): void {
    for (const session of this.sessions) if (!life || session.life === life) session.end();
  }
}

/** A read-committed transaction. Writers of one row wait for each other, and a cycle of waits is a deadlock. */
export class Session {
  effects: Effect[] = [];
  /** A statement has failed, so that only a rollback is taken. */
  aborted = false;
  private changes = new Map<string, unknown>();
  private saved: { changes: Map<string, unknown>; effects: Effect[]; locks: number } | undefined;
  private readonly held: string[] = [];
  private readonly waiters: (() => void)[] = [];
  private waitsFor: Session | undefined;

  constructor(
    private readonly tables: Tables,
    readonly life: Life,
  ) {
    tables.sessions.add(this);
  }

  checkOpen(): void {
    if (!this.tables.sessions.has(this)) throw new Outage('the connection has ended');
  }

  get<Row>(name: string): Row | undefined {
    return (this.changes.has(name) ? this.changes : this.tables.rows).get(name) as Row | undefined;
  }

  /** `undefined` deletes. */
  set(name: string, row: unknown): void {
    this.changes.set(name, row);
  }

  async lock(name: string): Promise<void> {
    const { locks } = this.tables;
    for (let holder = locks.get(name); holder && holder !== this; holder = locks.get(name)) {
      for (let other: Session | undefined = holder; other; other = other.waitsFor) {
        if (other !== this) continue;
        this.life.world.note(this.life.name, 'deadlock');
        throw sqlError('40P01', 'deadlock detected');
      }
      this.waitsFor = holder;
      await new Promise<void>((wake) => holder.waiters.push(wake));
      this.waitsFor = undefined;
      this.checkOpen();
    }
    if (!locks.has(name)) this.held.push(name);
    locks.set(name, this);
  }

  savepoint(): void {
    this.saved = { changes: new Map(this.changes), effects: [...this.effects], locks: this.held.length };
  }

  rollBackToSavepoint(): void {
    if (!this.saved) throw sqlError('3B001', 'no such savepoint');
    this.changes = new Map(this.saved.changes);
    this.effects = [...this.saved.effects];
    this.aborted = false;
    this.unlockFrom(this.saved.locks);
  }

  releaseSavepoint(): void {
    if (!this.saved) throw sqlError('3B001', 'no such savepoint');
    this.saved = undefined;
  }

  commit(): void {
    for (const [name, row] of this.changes) {
      if (row === undefined) this.tables.rows.delete(name);
      else this.tables.rows.set(name, row);
    }
    this.tables.effects.push(...this.effects);
    this.end();
  }

  end(): void {
    this.tables.sessions.delete(this);
    this.waitsFor = undefined;
    this.unlockFrom(0);
  }

  private unlockFrom(count: number): void {
    for (const name of this.held.splice(count)) this.tables.locks.delete(name);
    for (const wake of this.waiters.splice(0)) wake();
  }
}
