import type { Delivery, Outgoing } from '../transport.js';
import type { ClaimedRow } from './claim.js';

/** A message that a consumer holds. */
export interface Lease {
  state: 'held' | 'acknowledged' | 'revoked';
  readonly envelopes: number;
  readonly bytes: number;
}

export function toDelivery(row: ClaimedRow, lease: Lease, onAck: () => void): Delivery {
  const { key, id, headers, event, replyTo, correlationId }: Partial<Outgoing> = JSON.parse(row.properties);
  return {
    body: row.body,
    key,
    id,
    position: row.position,
    count: row.envelopes,
    headers: Object.fromEntries(Object.entries(headers ?? {}).map(([name, value]) => [name.toLowerCase(), value])),
    event,
    replyTo,
    correlationId,
    redelivered: row.redelivered,
    get revoked() {
      return lease.state === 'revoked';
    },
    ack() {
      if (lease.state !== 'held') return;
      lease.state = 'acknowledged';
      onAck();
    },
  };
}
