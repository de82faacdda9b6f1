import { bodyBytes, bodyText, decodeEnvelope, decodePack, encodePack } from '@vetro/core';
import type { ForeignOutgoing, Outgoing, QueueShape, Transport } from '@vetro/transport';
import type { Document, OutboxMessage } from './outbox-message.js';

const PACK_COUNT = 128;
const PACK_CHARACTERS = 128 * 1024;
const MOST_BYTES_A_CHARACTER = 3;

/** Converts outbox messages into broker messages, packing the envelopes of each queue and partition in their order. */
export async function toOutgoing(
  messages: readonly OutboxMessage[],
  transport: Transport,
  packing: boolean,
): Promise<Outgoing[]> {
  type Pack = { key: string; members: string[]; characters: number };
  const outgoing: Outgoing[] = [];
  const queues = new Map<string, { shape: QueueShape; packs: Map<number, Pack> }>();
  const close = (queue: string, { key, members }: Pack): void =>
    void outgoing.push({ queue, key, count: members.length, body: encodePack(members) });

  for (const { queue, key, text, document } of messages) {
    if (document) {
      outgoing.push(plainOutgoing(queue, key, text, document));
      continue;
    }
    let open = queues.get(queue);
    if (!open) {
      open = { shape: await transport.shape(queue), packs: new Map() };
      queues.set(queue, open);
    }
    const partition = open.shape.partitionOf(key);
    const room = Math.min(PACK_CHARACTERS, open.shape.maxBodyBytes / MOST_BYTES_A_CHARACTER - PACK_COUNT);
    const pack = open.packs.get(partition);
    if (pack && packing && pack.members.length < PACK_COUNT && pack.characters + text.length <= room) {
      pack.members.push(text);
      pack.characters += text.length;
      continue;
    }
    if (pack) close(queue, pack);
    open.packs.set(partition, { key, members: [text], characters: text.length });
  }
  for (const [queue, { packs }] of queues) for (const pack of packs.values()) close(queue, pack);
  return outgoing;
}

type PlainOutgoing = ForeignOutgoing & Pick<Document, 'details'>;

function plainOutgoing(queue: string, key: string, text: string, document: Document): PlainOutgoing {
  const { id, headers, source, type, details } = document;
  const body = bodyBytes(text);
  if (!details)
    return {
      queue,
      key,
      id,
      headers,
      event: source && type ? { specversion: '1.0', id, source, type } : undefined,
      body,
    };
  const { event, key: ownKey, ...others } = details;
  return {
    ...others,
    queue,
    key,
    keyBytes: typeof ownKey === 'string' ? bodyBytes(ownKey) : ownKey,
    id,
    headers,
    // The id may have been numbered since the format saw it.
    event: event?.specversion ? { ...event, id } : undefined,
    body,
    details,
  };
}

/** The reverse of `toOutgoing`, for one broker message. */
export function unpacked(outgoing: PlainOutgoing): OutboxMessage[] {
  const { queue, key = '', id = '', headers = {}, event, body, count, details } = outgoing;
  if (count !== undefined)
    return decodePack(body).map((text) => ({ queue, key: decodeEnvelope(text).partitionKey, text }));
  const document = { id, headers, source: event?.source, type: event?.type, details };
  return [{ queue, key, text: bodyText(body), document }];
}

/** Splits the packs that no longer fit their queue's size limit or partitions. It never joins two packs. */
export async function repacked(
  outgoing: readonly Outgoing[],
  transport: Transport,
  packing: boolean,
): Promise<Outgoing[]> {
  const fitted: Outgoing[] = [];
  for (const message of outgoing) {
    if (isPackOfSeveral(message)) fitted.push(...(await toOutgoing(unpacked(message), transport, packing)));
    else fitted.push(message);
  }
  return fitted;
}

export const isPackOfSeveral = ({ count = 1 }: Outgoing): boolean => count > 1;

export function halved(pack: Outgoing): Outgoing[] {
  const members = decodePack(pack.body);
  const middle = members.length >> 1;
  return [members.slice(0, middle), members.slice(middle)].map((half) => ({
    ...pack,
    count: half.length,
    body: encodePack(half),
  }));
}
