import { setTimeout as sleep } from 'node:timers/promises';
import { reasonOf } from '@vetro/core';
import { TRANSPORT_LOGS } from '../../logs.js';
import type { Layout } from '../cluster/cluster.js';
import { typeOf } from '../protocol/kafkajs.js';
import { Cursor } from './cursor.js';
import { Group } from './group.js';
import { backoffMs, TIMER_SLACK_MS, tickAfter } from './pace.js';
import { Signal } from './signal.js';
import type { Source } from './source.js';

/** Also how soon we learn that a worker has joined. */
const HEARTBEAT_MS = 500;
const COMMIT_MS = 250;
const DRAIN_MS = 2000;
const CLOSE_TIMEOUT_MS = 5000;

/** Keeps us in the group: joins, heartbeats, commits and hands partitions over, whatever the consumer is doing. */
export class Membership {
  /** Why we are not a working member. */
  failure: unknown = new Error('joining the consumer group');
  readonly #source: Source;
  readonly #group: Group;
  readonly #onAssigned: () => void;
  readonly #sessionMs: number;
  readonly #closing = new Signal();
  readonly #running: Promise<void>;
  /** The topic and the generation that our partitions belong to. */
  #assigned: { layout: Layout; generation: number } | undefined;
  #mustJoin = true;
  #joining = false;
  #closed = false;
  #heardAt = 0;

  constructor(source: Source, groupId: string, onAssigned: () => void) {
    this.#source = source;
    this.#group = new Group(source.cluster, groupId, source.topic);
    this.#onAssigned = onAssigned;
    this.#sessionMs = source.cluster.settings.sessionTimeoutMs;
    this.#running = this.#run();
  }

  /** Rebalances if the topic has gained partitions or was made anew. */
  notice({ id, leaders }: Layout): void {
    const known = this.#assigned?.layout;
    if (!known || this.#joining || (known.id === id && known.leaders.length === leaders.length)) return;
    if (known.id !== id) this.#source.dispatcher.revokeAll();
    this.#mustJoin = true;
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.#closing.notify();
    this.#source.dispatcher.commitWanted.notify();
    if (this.#joining) this.#group.interrupt();
    const timeout = new Signal();
    await Promise.race([this.#running.then(() => this.#leave()), timeout.wait(CLOSE_TIMEOUT_MS)]);
    timeout.notify();
    this.#group.close();
    this.#source.dispatcher.revokeAll();
  }

  async #run(): Promise<void> {
    const { dispatcher } = this.#source;
    for (let failures = 0; !this.#closed; ) {
      try {
        if (this.#mustJoin) await this.#rebalance();
        await this.#keepUp();
        failures = 0;
        this.failure = undefined;
        if (!this.#closed && !dispatcher.nearsCeiling) await dispatcher.commitWanted.wait(this.#restMs());
      } catch (error) {
        const evicted = typeOf(error) === 'UNKNOWN_MEMBER_ID' || typeOf(error) === 'ILLEGAL_GENERATION';
        const rebalancing = typeOf(error) === 'REBALANCE_IN_PROGRESS';
        const lapsed = !rebalancing && performance.now() - this.#heardAt > this.#sessionMs;
        if (evicted || lapsed) dispatcher.revokeAll();
        if (evicted || lapsed || rebalancing) this.#mustJoin = true;
        if (!evicted && !rebalancing) {
          this.failure = error;
          this.#group.forgetCoordinator();
        }
        if (!this.#closed) await this.#closing.wait(rebalancing ? 10 : backoffMs(failures++));
      }
    }
  }

  #heartbeatAt(): number {
    return tickAfter(this.#heardAt, Math.min(HEARTBEAT_MS, this.#sessionMs / 4));
  }

  /** Holding nothing, we have no offset to commit before the next heartbeat. */
  #restMs(): number {
    const untilHeartbeatMs = Math.max(1, Math.ceil(this.#heartbeatAt() - performance.now()));
    return this.#source.dispatcher.idle ? untilHeartbeatMs : Math.min(COMMIT_MS, untilHeartbeatMs);
  }

  async #keepUp(): Promise<void> {
    const { dispatcher } = this.#source;
    if (this.#closed) return;
    const now = performance.now();
    if (this.failure || now > this.#heartbeatAt() - TIMER_SLACK_MS) {
      await this.#group.heartbeat();
      this.#heardAt = now;
    }
    if (dispatcher.nearsCeiling || [...dispatcher.cursors.values()].some((cursor) => cursor.hasProgress)) {
      await this.#commit('progress');
    }
    dispatcher.allowUntil(this.#heardAt + this.#sessionMs);
  }

  async #commit(purpose: 'progress' | 'hand-over'): Promise<void> {
    // After a join that broke off, the coordinator would take our word for partitions that are another's.
    if (this.#group.generation !== this.#assigned?.generation) return;
    const { dispatcher } = this.#source;
    const topicId = this.#assigned.layout.id;
    const cursors = [...dispatcher.cursors.values()];
    const isHandOver = purpose === 'hand-over';
    const checkpoints = cursors.map((cursor) =>
      isHandOver ? cursor.handOver() : cursor.checkpoint(dispatcher.leadEnvelopes),
    );
    await (isHandOver ? this.#group.handOver(topicId, checkpoints) : this.#group.commit(topicId, checkpoints));
    for (const [index, checkpoint] of checkpoints.entries()) cursors[index]?.committed(checkpoint);
  }

  async #rebalance(): Promise<void> {
    const { topic, topics, dispatcher } = this.#source;
    dispatcher.allowUntil(0);
    // What finishes now is not done again by the next owner.
    const deadline = performance.now() + Math.min(DRAIN_MS, this.#sessionMs / 4);
    while (!dispatcher.idle && !this.#closed && performance.now() < deadline) await sleep(10);
    // If this fails the next owner repeats some work, and the join finds out why.
    await this.#commit('hand-over').catch(() => {});
    const layout = await topics.load(topic);
    if (this.#closed) return;
    this.#joining = true;
    try {
      const before = this.#group.memberId;
      const partitions = await this.#group.join(layout);
      this.#heardAt = performance.now();
      await this.#adopt(partitions, layout, before === this.#group.memberId);
      this.#mustJoin = false;
    } finally {
      this.#joining = false;
    }
  }

  async #adopt(partitions: readonly number[], layout: Layout, sameMember: boolean): Promise<void> {
    const { cluster, dispatcher, log } = this.#source;
    const { generation } = this.#group;
    const previous = this.#assigned;
    // A partition's deliveries stay good only if nobody else can have owned it in between.
    const unbroken = sameMember && previous?.layout.id === layout.id && generation - previous.generation <= 1;
    for (const partition of dispatcher.cursors.keys()) {
      if (!unbroken || !partitions.includes(partition)) dispatcher.revoke(partition);
    }
    this.#assigned = { layout, generation };
    for (const checkpoint of await this.#group.checkpoints(layout)) {
      if (partitions.includes(checkpoint.partition) && !dispatcher.cursors.has(checkpoint.partition)) {
        dispatcher.own(new Cursor(checkpoint, cluster.settings.maxDecompressedBytes));
      }
    }
    log.coded(TRANSPORT_LOGS.kafkaJoined, { partitions, generation });
    this.#onAssigned();
  }

  async #leave(): Promise<void> {
    const { log } = this.#source;
    await this.#commit('hand-over').catch((error) => {
      log.coded(TRANSPORT_LOGS.kafkaNotCommitted, { reason: reasonOf(error) });
    });
    // If this fails, the session times out instead.
    await this.#group.leave().catch(() => {});
  }
}
