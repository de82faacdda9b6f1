import { randomUUID } from 'node:crypto';
import { ChurningMap, type Dependency, type Log, reasonOf, sleep, systemClock } from '@vetro/core';
import { DATABASE, type Database } from '@vetro/store';
import { BROKER, type Delivery, type Subscription, type Transport } from '@vetro/transport';
import { ENRICHMENT_LOGS } from '../logs.js';
import { type BrokerReply, collectReplies, leaveReplies, REPLY_CHANNEL } from './reply-table.js';

const CAPACITY = 1000;
const COLLECT_MS = 250;
const CORRELATION_ID = /^[\da-f-]{36}\.\d{1,16}$/;

/**
 * Hears the replies to one worker's requests. All workers of a stage share one lasting reply queue, since a queue for
 * each would outlive every crash. A reply that reaches the wrong worker goes on to the right one through Postgres.
 */
class ReplyDesk {
  private readonly id = randomUUID();
  private serial = 0;
  private readonly waiting = new ChurningMap<string, (reply: BrokerReply) => void>();
  private readonly queues = new Map<string, Promise<Subscription>>();
  private readonly stopping = new AbortController();
  private stopListening: (() => void) | undefined;
  private cancelCollect: (() => void) | undefined;

  constructor(
    private readonly transport: Transport,
    private readonly database: Database,
    private readonly log: Log,
  ) {}

  open(queue: string): Promise<Subscription> {
    let opened = this.queues.get(queue);
    if (!opened) {
      this.stopListening ??= this.database.listen(REPLY_CHANNEL, (asker) => void (asker === this.id && this.collect()));
      opened = this.transport
        .declare([{ name: queue }])
        .then(() =>
          this.transport.subscribe(queue, { group: queue, capacity: CAPACITY }, (batch) => void this.receive(batch)),
        );
      this.queues.set(queue, opened);
      opened.catch(() => this.queues.delete(queue));
    }
    return opened;
  }

  /** Returns the correlation id, which must be passed to `forget`. */
  expect(hear: (reply: BrokerReply) => void): string {
    const correlationId = `${this.id}.${++this.serial}`;
    this.waiting.set(correlationId, hear);
    this.planCollect();
    return correlationId;
  }

  forget(correlationId: string): void {
    this.waiting.delete(correlationId);
  }

  async close(): Promise<void> {
    this.stopping.abort();
    this.cancelCollect?.();
    this.stopListening?.();
    await Promise.allSettled([...this.queues.values()].map(async (opened) => (await opened).close()));
  }

  private async receive(deliveries: readonly Delivery[]): Promise<void> {
    const others: BrokerReply[] = [];
    for (const { correlationId = '', headers, body } of deliveries) {
      const reply = { correlationId, headers, body: body ?? Buffer.alloc(0) };
      if (correlationId.startsWith(this.id)) this.waiting.get(correlationId)?.(reply);
      else if (CORRELATION_ID.test(correlationId)) others.push(reply);
    }
    for (let tries = 0; others.length > 0; tries++) {
      if (this.stopping.signal.aborted) return;
      try {
        await leaveReplies(this.database, others);
        break;
      } catch (error) {
        if (tries === 0) this.log.coded(ENRICHMENT_LOGS.repliesHeld, { reason: reasonOf(error) });
        await sleep(systemClock, COLLECT_MS, this.stopping.signal);
      }
    }
    for (const delivery of deliveries) delivery.ack();
  }

  /** A notification is only a hint, so the table is also read while anybody waits. */
  private planCollect(): void {
    // Within one process no notification is lost.
    if (this.transport.system === 'memory') return;
    if (this.cancelCollect || this.waiting.size === 0 || this.stopping.signal.aborted) return;
    this.cancelCollect = systemClock.after(COLLECT_MS, async () => {
      if (this.waiting.size > 0) await this.collect();
      this.cancelCollect = undefined;
      this.planCollect();
    });
  }

  private async collect(): Promise<void> {
    // The worker reports a database that is down, and the next look tries again.
    for (const reply of await collectReplies(this.database, this.id).catch(() => []))
      this.waiting.get(reply.correlationId)?.(reply);
  }
}

export const REPLY_DESK: Dependency<ReplyDesk> = {
  name: 'replies',
  uses: [BROKER, DATABASE],
  start: ({ use, log }) => new ReplyDesk(use(BROKER).transport, use(DATABASE), log),
  stop: (desk) => desk.close(),
};
