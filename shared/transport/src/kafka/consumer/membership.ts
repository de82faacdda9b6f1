import { setTimeout as sleep } from 'node:timers/promises';
import { isUsageError, reasonOf } from '@vetro/core';
import { TRANSPORT_LOGS } from '../../logs.js';
import type { Layout, Layouts } from '../cluster/cluster.js';
import { typeOf } from '../protocol/kafkajs.js';
import { Cursor, partitionName } from './cursor.js';
import { Group, MIN_REBALANCE_TIMEOUT_MS } from './group.js';
import { backoffMs, TIMER_SLACK_MS, tickAfter } from './pace.js';
import { Signal } from './signal.js';
import type { Source } from './source.js';
import { withStartOffsets } from './start.js';

/** Also how soon we learn that a worker has joined. */
const HEARTBEAT_MS = 500;
const COMMIT_MS = 250;
const DRAIN_MS = 2000;
/** Another client does not share our inbox, so it would repeat unfinished work in parallel. We wait as long as we safely can. */
const DRAIN_BESIDE_OTHER_CLIENTS_MS = MIN_REBALANCE_TIMEOUT_MS - 5000;
/** The pause after a failure that somebody has to fix, such as a missing right. */
const REFUSED_MS = 2000;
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
  /** The topics and the generation that our partitions belong to. */
  #assigned: { layouts: Layouts; generation: number } | undefined;
  #mustJoin = true;
  #joining = false;
  #closed = false;
  #heardAt = 0;

  constructor(source: Source, groupId: string, onAssigned: () => void) {
    this.#source = source;
    this.#group = new Group(source.cluster, groupId, source.selection.isForeign);
    this.#onAssigned = onAssigned;
    this.#sessionMs = source.cluster.settings.sessionTimeoutMs;
    this.#running = this.#run();
  }

  /** Rebalances if a topic was added, deleted or recreated, or has gained partitions. */
  notice(layouts: Layouts): void {
    const known = this.#assigned?.layouts;
    if (!known || this.#joining) return;
    const isSame = ([topic, { id, leaders }]: [string, Layout]): boolean =>
      known.get(topic)?.id === id && known.get(topic)?.leaders.length === leaders.length;
    if (known.size === layouts.size && [...layouts].every(isSame)) return;
    const { dispatcher } = this.#source;
    for (const { name, topic } of dispatcher.cursors.values()) {
      if (known.get(topic)?.id !== layouts.get(topic)?.id) dispatcher.revoke(name);
    }
    this.#mustJoin = true;
  }

  /** Rebalances if we lead the group and a topic that only other members read has changed. */
  async watchOtherTopics(): Promise<void> {
    // After a failure, the next call asks again.
    if (await this.#group.haveOtherTopicsChanged().catch(() => false)) this.#mustJoin = true;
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
        const refused = isUsageError(error);
        if (evicted || lapsed || refused) dispatcher.revokeAll();
        if (evicted || lapsed || rebalancing) this.#mustJoin = true;
        if (!evicted && !rebalancing) {
          this.failure = error;
          this.#group.forgetCoordinator();
        }
        if (!this.#closed) await this.#closing.wait(rebalancing ? 10 : refused ? REFUSED_MS : backoffMs(failures++));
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
    const { layouts } = this.#assigned;
    const cursors = [...dispatcher.cursors.values()];
    const isHandOver = purpose === 'hand-over';
    const checkpoints = cursors.map((cursor) =>
      isHandOver ? cursor.handOver() : cursor.checkpoint(dispatcher.leadEnvelopes),
    );
    await (isHandOver ? this.#group.handOver(layouts, checkpoints) : this.#group.commit(layouts, checkpoints));
    for (const [index, checkpoint] of checkpoints.entries()) cursors[index]?.committed(checkpoint);
  }

  async #rebalance(): Promise<void> {
    const { selection, dispatcher } = this.#source;
    dispatcher.allowUntil(0);
    // What finishes now is not done again by the next owner.
    await this.#drain(Math.min(DRAIN_MS, this.#sessionMs / 4));
    if (!dispatcher.idle && !this.#closed) await this.#drainBesideOtherClients();
    // If this fails the next owner repeats some work, and the join finds out why.
    await this.#commit('hand-over').catch(() => {});
    const layouts = await selection.load();
    if (this.#closed) return;
    this.#joining = true;
    try {
      const before = this.#group.memberId;
      const partitions = await this.#group.join(layouts);
      this.#heardAt = performance.now();
      await this.#adopt(partitions, layouts, before === this.#group.memberId);
      this.#mustJoin = false;
    } finally {
      this.#joining = false;
    }
  }

  async #drain(limitMs: number): Promise<void> {
    const deadline = performance.now() + limitMs;
    while (!this.#source.dispatcher.idle && !this.#closed && performance.now() < deadline) await sleep(10);
  }

  async #drainBesideOtherClients(): Promise<void> {
    const deadline = performance.now() + DRAIN_BESIDE_OTHER_CLIENTS_MS - DRAIN_MS;
    if (!(await this.#group.hasOtherClients())) return;
    while (!this.#source.dispatcher.idle && !this.#closed && performance.now() < deadline) {
      const now = performance.now();
      // The coordinator renews the session even as it answers that the group is rebalancing.
      await this.#group.heartbeat().catch((error: unknown) => {
        if (typeOf(error) !== 'REBALANCE_IN_PROGRESS') throw error;
      });
      this.#heardAt = now;
      await this.#drain(Math.min(HEARTBEAT_MS, this.#sessionMs / 4));
    }
  }

  async #adopt(partitions: ReadonlySet<string>, layouts: Layouts, sameMember: boolean): Promise<void> {
    const { cluster, selection, dispatcher, log } = this.#source;
    const { generation } = this.#group;
    const previous = this.#assigned;
    // A partition's deliveries stay good only if nobody else can have owned it in between.
    const unbroken = sameMember && previous !== undefined && generation - previous.generation <= 1;
    for (const { name, topic } of dispatcher.cursors.values()) {
      const isKept = unbroken && partitions.has(name) && previous.layouts.get(topic)?.id === layouts.get(topic)?.id;
      if (!isKept) dispatcher.revoke(name);
    }
    this.#assigned = { layouts, generation };
    const stored = await this.#group.checkpoints(layouts);
    const gained = stored.filter(({ topic, partition }) => {
      const name = partitionName(topic, partition);
      return partitions.has(name) && !dispatcher.cursors.has(name);
    });
    const options = { maxDecompressedBytes: cluster.settings.maxDecompressedBytes, isForeign: selection.isForeign };
    // A cursor delivers nothing before its first commit, which also stores the offset at which it starts.
    for (const checkpoint of await withStartOffsets(cluster, selection, layouts, stored, gained)) {
      dispatcher.own(new Cursor(checkpoint, options));
    }
    const cursors = [...dispatcher.cursors.values()];
    const owned = cursors.map(({ name, partition }) => (selection.isForeign ? name : partition));
    log.coded(TRANSPORT_LOGS.kafkaJoined, { partitions: owned, generation });
    if (layouts.size === 0 && selection.isPattern) log.coded(TRANSPORT_LOGS.kafkaNoMatch, {});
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
