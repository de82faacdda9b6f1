import type { BrokerSource, Clock, Dependencies, Log } from '@vetro/core';
import type { IdempotentRepository, RedisConnection, Store } from '@vetro/store';
import type { Observer } from '@vetro/telemetry';
import type { Delivery, Subscription, Transport } from '@vetro/transport';
import type { Tuning } from './tuning.js';

/** All time, chance and I/O that one flow's stages touch, so that a seed can replay them. */
export interface Platform {
  /** A queue's name may also be the address of a topic or an exchange. */
  readonly transport: Transport;
  readonly sources?: {
    subscribe(source: BrokerSource, capacity: number, receive: (deliveries: Delivery[]) => void): Subscription;
  };
  readonly store: Store;
  readonly idempotent: IdempotentRepository;
  readonly redis?: RedisConnection | undefined;
  readonly dependencies: Dependencies;
  readonly tuning: Tuning;
  readonly observer: Observer;
  readonly log: Log;
  readonly clock: Clock;
  /** Unique among the workers that ever run. */
  readonly workerId: string;
  /** Stretches the idle polls of the relay and the heartbeat, for a clock that leaps days. */
  readonly idlePollMs?: number | undefined;
  random(): number;
  /** Runs the callback once the current turn's work is done, which is what gathers that work into a batch. */
  defer(callback: () => void): void;
}
