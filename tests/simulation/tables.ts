import type { Life } from './life.js';

/** A row of the flow's own, in a table with no key: a row that is written twice is there twice. */
export interface Effect {
  readonly stage: string;
  readonly id: string;
  readonly key: string;
  readonly value: string | number;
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

interface Savepoint {
  readonly name: string;
  readonly changes: ReadonlyMap<string, unknown>;
  readonly effects: number;
  readonly locks: number;
  readonly setting: string | undefined;
}

/** A read-committed transaction. Writers of one row wait for each other, and a cycle of waits is a deadlock. */
export class Session {
  readonly effects: Effect[] = [];
  changes = new Map<string, unknown>();
  /** What `set local` has set. */
  setting: string | undefined;
  /** A statement has failed, so that only a rollback is accepted. */
  aborted = false;
  private readonly savepoints: Savepoint[] = [];
  private readonly held: string[] = [];
  private readonly waiters: (() => void)[] = [];
  private waitsFor: Session | undefined;
  private wake: (() => void) | undefined;

  constructor(
    readonly tables: Tables,
    readonly life: Life,
  ) {
    tables.sessions.add(this);
  }

  get isOpen(): boolean {
    return this.tables.sessions.has(this);
  }

  get<Row>(name: string): Row | undefined {
    return (this.changes.has(name) ? this.changes : this.tables.rows).get(name) as Row | undefined;
  }

  /** `undefined` deletes. */
  set(name: string, row: unknown): void {
    this.changes.set(name, row);
  }

  async lock(name: string, timeoutMs?: number): Promise<void> {
    const { locks } = this.tables;
    const { world } = this.life;
    const givesUpAt = world.now + (timeoutMs ?? Number.POSITIVE_INFINITY);
    for (let holder = locks.get(name); holder && holder !== this; holder = locks.get(name)) {
      if (world.now >= givesUpAt) throw sqlError('55P03', `lock timeout (failure ${world.nextSerial()})`);
      for (let other: Session | undefined = holder; other; other = other.waitsFor) {
        if (other !== this) continue;
        world.note(this.life.name, 'deadlock');
        throw sqlError('40P01', `deadlock detected (failure ${world.nextSerial()})`);
      }
      this.waitsFor = holder;
      await new Promise<void>((wake) => {
        this.wake = wake;
        holder.waiters.push(wake);
        if (timeoutMs !== undefined) world.after(givesUpAt - world.now, wake);
      });
      this.waitsFor = undefined;
      if (!this.isOpen) break;
    }
    if (!this.isOpen) throw new Error('The session has ended');
    if (!locks.has(name)) this.held.push(name);
    locks.set(name, this);
  }

  /** `insert ... on conflict do nothing returning id`. */
  async insertNew(table: string, rows: readonly { id: string }[], timeoutMs?: number): Promise<string[]> {
    const inserted: string[] = [];
    for (const row of rows) {
      const name = `${table}/${row.id}`;
      if (!this.get(name)) await this.lock(name, timeoutMs);
      if (this.get(name)) continue;
      this.set(name, row);
      inserted.push(row.id);
    }
    return inserted;
  }

  /** As in Postgres, a failed statement frees the locks that were taken since the latest savepoint. */
  abort(): void {
    this.aborted = true;
    this.unlockFrom(this.savepoints.at(-1)?.locks ?? 0);
  }

  savepoint(name: string): void {
    const { changes, effects, held, setting } = this;
    this.savepoints.push({ name, changes: new Map(changes), effects: effects.length, locks: held.length, setting });
  }

  rollBackToSavepoint(name: string): void {
    this.savepoints.length = this.placeOf(name) + 1;
    const saved = this.savepoints.at(-1) as Savepoint;
    this.changes = new Map(saved.changes);
    this.effects.length = saved.effects;
    this.setting = saved.setting;
    this.aborted = false;
    this.unlockFrom(saved.locks);
  }

  releaseSavepoint(name: string): void {
    this.savepoints.length = this.placeOf(name);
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
    this.wake?.();
    this.unlockFrom(0);
  }

  private placeOf(name: string): number {
    const place = this.savepoints.findLastIndex((saved) => saved.name === name);
    if (place < 0) throw sqlError('3B001', 'no such savepoint');
    return place;
  }

  private unlockFrom(count: number): void {
    for (const name of this.held.splice(count)) this.tables.locks.delete(name);
    for (const wake of this.waiters.splice(0)) wake();
  }
}
