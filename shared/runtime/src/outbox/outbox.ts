import { setMaxListeners } from 'node:events';
import type { Platform } from '../platform.js';
import { OutboxLeases } from './leases.js';
import { Publisher } from './publisher.js';
import { Relay } from './relay.js';

/** The way out of one flow's stages in this process. */
export interface Outbox {
  readonly publisher: Publisher;
  readonly leases: OutboxLeases;
  readonly relay: Relay;
}

export function openOutbox(flowName: string, platform: Platform, halt: AbortSignal): Outbox {
  setMaxListeners(0, halt);
  const publisher = new Publisher(flowName, platform, halt);
  const leases = new OutboxLeases(platform, halt);
  const relay = new Relay(platform, leases, publisher, halt);
  publisher.onOutboxRow = () => relay.dueIn(0);
  return { publisher, leases, relay };
}
