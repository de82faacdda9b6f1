import { bodyBytes, decodeEnvelope, decodePack, encodePack } from '@vetro/core';
import type { Outgoing, QueueShape, Transport } from '@vetro/transport';
import type { Parcel } from './parcel.js';

const PACK_COUNT = 128;
const PACK_CHARACTERS = 128 * 1024;
const MOST_BYTES_A_CHARACTER = 3;

/** Turns parcels into broker messages, packing the envelopes of each queue and partition in their order. */
export async function toOutgoing(
  parcels: readonly Parcel[],
  transport: Transport,
  packing: boolean,
): Promise<Outgoing[]> {
  type Pack = { key: string; members: string[]; characters: number };
  const outgoing: Outgoing[] = [];
  const queues = new Map<string, { shape: QueueShape; packs: Map<number, Pack> }>();
  const close = (queue: string, { key, members }: Pack): void =>
    void outgoing.push({ queue, key, count: members.length, body: encodePack(members) });

  for (const { queue, key, text, document } of parcels) {
    if (document) {
      const { id, headers, source, type } = document;
      const event = source && type ? { specversion: '1.0', id, source, type } : undefined;
      outgoing.push({ queue, key, id, headers, event, body: bodyBytes(text) });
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

/** The same messages, with their envelopes packed afresh. */
export async function repacked(
  outgoing: readonly Outgoing[],
  transport: Transport,
  packing: boolean,
): Promise<Outgoing[]> {
  const parcels = outgoing.flatMap(({ queue, body, count }) =>
    count === undefined
      ? []
      : decodePack(body).map((text) => ({ queue, key: decodeEnvelope(text).partitionKey, text })),
  );
  return [...outgoing.filter(({ count }) => count === undefined), ...(await toOutgoing(parcels, transport, packing))];
}
