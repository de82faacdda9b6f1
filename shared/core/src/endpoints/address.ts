// Outbox rows, publishing lanes and reply-to marks all name a queue by one string. An endpoint that Vetro does not own
// is named by an address in its place, such as `topic://legacy/shop.orders`. The broker is empty for the deployment's own.

export interface Address {
  /** `queue` is a reply-to address, which is published to as one of that broker's own queues would be. */
  readonly kind: 'topic' | 'exchange' | 'queue';
  readonly broker: string;
  readonly name: string;
}

const ADDRESS = /^(topic|exchange|queue):\/\/([^/]*)\/(.*)$/s;

export function addressText({ kind, broker, name }: Address): string {
  return `${kind}://${broker}/${name}`;
}

/** Undefined for the name of one of the deployment's own queues. */
export function parseAddress(queue: string): Address | undefined {
  const [, kind, broker = '', name = ''] = (queue.includes('://') && ADDRESS.exec(queue)) || [];
  return kind ? { kind: kind as Address['kind'], broker, name } : undefined;
}
