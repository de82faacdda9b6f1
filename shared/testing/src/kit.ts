import { type AnyFlow, type Log, type Outcome, type Sql, type Swap, silentLog } from '@vetro/core';
import { type Environment, FlowWorker, migrationsOf, readSettings, retentionOf, tuningOf } from '@vetro/runtime';
import { type EmbeddedDatabase, type Failure, listFailures, migrate } from '@vetro/store';
import { createMemoryTransport, type MemoryTransport } from '@vetro/transport';
import { TestClock } from './test-clock.js';
import { borrowDatabase, returnDatabase } from './test-database.js';

export interface KitOptions {
  readonly swaps?: readonly Swap[];
  /** Settings, in place of the process's environment. */
  readonly env?: Environment;
  /** Statements to run before the flow starts, such as its tables and rows. */
  readonly sql?: string;
  /** Each stage in a worker of its own, so that every message crosses a queue. True unless set. */
  readonly apart?: boolean;
  readonly log?: Log;
}

const START = Date.UTC(2030, 0, 1);
const QUIET_TURNS = 4;
/** Real time that an executor may wait on real I/O, with nothing else moving, before the kit takes it to be waiting on the clock. */
const PATIENCE_MS = 300;

const turn = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/** A whole flow on the real runtime, with queues in memory, an embedded database and a clock to move. */
export class FlowKit {
  readonly clock = new TestClock(START);
  readonly transport: MemoryTransport = createMemoryTransport();
  workers: FlowWorker[] = [];
  private fatal: { error: unknown } | undefined;

  constructor(
    private readonly flow: AnyFlow,
    private readonly database: EmbeddedDatabase,
    private readonly options: KitOptions,
  ) {}

  get sql(): Sql {
    return this.database;
  }

  async prepare(): Promise<void> {
    await migrate(this.database, migrationsOf(this.flow.definition));
    const connection = await this.database.connect();
    try {
      await connection.script(`create or replace function vetro.now() returns timestamptz language sql stable
        as $$ select current_setting('vetro.now')::timestamptz $$`);
      await connection.script(this.options.sql ?? '');
    } finally {
      connection.release();
    }
    await this.setTime(START);
  }

  async start(): Promise<void> {
    const { definition } = this.flow;
    const { swaps, env = {}, apart = true, log = silentLog } = this.options;
    const settings = readSettings(env);
    const hosts = [...new Set(definition.stages.map(({ host }) => host))];
    const connections = { database: this.database, transport: this.transport };
    const shared = {
      connections,
      tuning: tuningOf(settings),
      retention: retentionOf(settings),
      clock: this.clock,
      random: () => 0,
      log,
      env,
      swaps,
    };
    this.workers = (apart ? hosts.map((host) => [host]) : [hosts]).map(
      (stages) => new FlowWorker(definition, { ...shared, stages }),
    );
    for (const worker of this.workers) void worker.failed.then((error) => (this.fatal ??= { error }));
    await Promise.all(this.workers.map((worker) => worker.started));
    await this.settle();
  }

  /** Sends a message and runs until nothing moves. The outcome is `undefined` if it waits on the clock. */
  async send(
    body: unknown,
    options: { id?: string; headers?: Record<string, string> } = {},
  ): Promise<Outcome | undefined> {
    const done = new AbortController();
    const outcomes = (this.workers[0] as FlowWorker).submissions.submit([{ body, ...options }], done.signal);
    await this.settle();
    done.abort();
    return (await outcomes)[0];
  }

  /** Sends messages as one batch, and runs until nothing moves. */
  async sendAll(bodies: readonly unknown[]): Promise<void> {
    await this.workers[0]?.submissions.send(bodies.map((body) => ({ body })));
    await this.settle();
  }

  /** Moves the clock, running all that falls due on the way. */
  async advance(delayMs: number): Promise<void> {
    const end = this.clock.now() + delayMs;
    while (this.clock.nextAt <= end) {
      await this.setTime(this.clock.nextAt);
      this.clock.fire();
      await this.settle();
    }
    await this.setTime(end);
  }

  /** The JSON bodies on the flow's queue of this name. */
  outputs(name: string): unknown[] {
    return this.transport
      .messages(`${this.flow.definition.name}.${name}`)
      .map(({ body }) => JSON.parse(body.toString()));
  }

  /** Open rejections and dead letters, oldest first. */
  async failures(): Promise<Failure[]> {
    return (await listFailures(this.database, this.flow.definition.name, {}, 10_000)).reverse();
  }

  async settle(): Promise<void> {
    let movedAt = performance.now();
    for (let quiet = 0; quiet < QUIET_TURNS; ) {
      await turn();
      if (this.fatal) throw this.fatal.error;
      if (this.database.busy) {
        movedAt = performance.now();
        quiet = 0;
      } else if (
        this.transport.isIdle() ||
        performance.now() - movedAt > PATIENCE_MS ||
        this.workers.some(({ problem }) => problem)
      )
        quiet++;
      else quiet = 0;
    }
  }

  /** Stops the workers. The tables and queues stay, for `start`. */
  async stopWorkers(): Promise<void> {
    for (const worker of this.workers.splice(0)) {
      let stopped = false;
      const stopping = worker.stop().finally(() => {
        stopped = true;
      });
      for (await this.settle(); !stopped; await turn()) if (!this.transport.isIdle()) await this.advance(1000);
      await stopping;
    }
  }

  async stop(): Promise<void> {
    this.fatal = undefined;
    await this.stopWorkers();
    await returnDatabase(this.database);
  }

  private async setTime(time: number): Promise<void> {
    if (!this.database.busy)
      await this.database.query("select set_config('vetro.now', $1, false)", [new Date(time).toISOString()]);
    this.clock.set(time);
  }
}

export async function testFlow(flow: AnyFlow, options: KitOptions = {}): Promise<FlowKit> {
  const kit = new FlowKit(flow, await borrowDatabase(), options);
  await kit.prepare();
  await kit.start();
  return kit;
}
