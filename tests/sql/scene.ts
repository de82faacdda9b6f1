import { type AnyFlow, type Log, type Outcome, silentLog, systemClock } from '@vetro/core';
import { FlowWorker, readSettings, retentionOf, tuningOf } from '@vetro/runtime';
import { type Database, openDatabase, openEmbeddedDatabase } from '@vetro/store';
import { createDatabase, type TestDatabase, uniquePrefix } from '@vetro/test-servers';
import { createMemoryTransport, openTransport, type Transport } from '@vetro/transport';
import { afterAll, afterEach, beforeAll, beforeEach } from 'vitest';

let embedded: Promise<Database> | undefined;

/** Starting one takes seconds. */
function openEmbeddedOnce(): Promise<Database> {
  embedded ??= openEmbeddedDatabase();
  return embedded;
}

/** Real workers on one database, whose own tables are made afresh for each test. */
export class Scene {
  database!: Database;
  url = 'memory:';
  /** The numbers of the coded lines that were logged. */
  logged: number[] = [];
  readonly workers: FlowWorker[] = [];
  prefix = '';
  private transport!: Transport;

  constructor(kind: 'embedded' | 'server', tables: string) {
    let made: TestDatabase | undefined;
    beforeAll(async () => {
      made = kind === 'server' ? await createDatabase() : undefined;
      this.url = made?.url ?? this.url;
      this.database = made ? await openDatabase(made.url, { log: silentLog, poolSize: 3 }) : await openEmbeddedOnce();
    });
    beforeEach(async () => {
      this.transport = createMemoryTransport();
      this.prefix = uniquePrefix();
      this.logged = [];
      await this.script(`drop schema public cascade; create schema public; ${tables}`);
    });
    afterEach(() => this.close());
    afterAll(async () => {
      if (made) await this.database.close();
      await made?.drop();
    });
  }

  async useBroker(url: string): Promise<void> {
    this.transport = await openTransport(url, { database: this.database, log: silentLog, clock: systemClock });
  }

  async script(text: string): Promise<void> {
    const connection = await this.database.connect();
    await connection.script(text).finally(() => connection.release());
  }

  async column(text: string): Promise<unknown[]> {
    return (await this.database.query<unknown[]>(text, [], { arrays: true })).rows.map(([value]) => value);
  }

  async start(flow: AnyFlow, stages?: string[]): Promise<FlowWorker> {
    const log: Log = { ...silentLog, coded: ({ number }) => void this.logged.push(number), child: () => log };
    const settings = readSettings({});
    const worker = new FlowWorker(flow.definition, {
      connections: { database: this.database, transport: this.transport },
      tuning: { ...tuningOf(settings), prefix: this.prefix, attempts: 1 },
      retention: retentionOf(settings),
      log,
      stages,
    });
    this.workers.push(worker);
    await worker.started;
    return worker;
  }

  /** Sends the bodies together. Each answer is the flow's output, or the reason of its failure. */
  async send(flow: AnyFlow, bodies: unknown[], headers?: Record<string, string>): Promise<unknown[]> {
    const worker = this.workers.find((one) => one.flow === flow.definition) ?? (await this.start(flow));
    const messages = bodies.map((body) => ({ body, headers }));
    const outcomes = (await worker.submissions.submit(messages, new AbortController().signal)) as Outcome[];
    return outcomes.map((outcome) =>
      'reason' in outcome ? outcome.reason : outcome.reply ? JSON.parse(outcome.reply.body.slice(1)) : 'ok',
    );
  }

  async stopWorkers(): Promise<void> {
    await Promise.all(this.workers.splice(0).map((worker) => worker.stop()));
  }

  async close(): Promise<void> {
    await this.stopWorkers();
    await this.transport.close();
  }
}
