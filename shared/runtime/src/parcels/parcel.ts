import { bodyBytes, decodeEnvelope, decodePack, type Envelope, encodeEnvelope, encodePack } from '@vetro/core';
import type { OutboxRow } from '@vetro/store';
import type { Outgoing, QueueShape, Transport } from '@vetro/transport';

/** One message on its way out, in the form that the outbox stores. */
export interface Parcel {
  readonly queue: string;
  readonly key: string;
  /** An encoded envelope or, with `document`, the result of `bodyText`. */
  readonly text: string;
  /** Set for a public queue. */
  readonly document?: Document | undefined;
}

export interface Document {
  readonly id: string;
  readonly headers: Readonly<Record<string, string>>;
  /** The CloudEvents source and type. */
  readonly source?: string | undefined;
  readonly type?: string | undefined;
}

export function envelopeParcel(queue: string, envelope: Envelope): Parcel {
  return { queue, key: envelope.partitionKey, text: encodeEnvelope(envelope) };
}

const OUTBOX_FORMAT = 'outbox/1';
const SEPARATOR = '\x1d';
const PIECE_CHARACTERS = 60_000;

/** A queue, and for a public one what its documents have in common. */
type Address = [queue: string, common?: Omit<Document, 'id'>];

/** The format, the addresses, each parcel's address, key and id, and then their texts. */
export function encodeParcels(parcels: readonly Parcel[]): Buffer {
  const addresses: Address[] = [];
  const latest = new Map<string, number>();
  const labels: (string | number)[] = [];
  const parts = [OUTBOX_FORMAT, '', ''];
  for (const { queue, key, text, document } of parcels) {
    let at = latest.get(queue);
    if (at === undefined || !isAlike(addresses[at]?.[1], document)) {
      at = addresses.length;
      latest.set(queue, at);
      addresses.push(
        document ? [queue, { headers: document.headers, source: document.source, type: document.type }] : [queue],
      );
    }
    labels.push(at, key, document?.id ?? '');
    parts.push(text);
  }
  parts[1] = JSON.stringify(addresses);
  parts[2] = JSON.stringify(labels);
  return bytesOf(parts);
}

/** In pieces, since V8 maps fresh memory for each string of more than 128 KiB, and every page of that faults. */
function bytesOf(parts: readonly string[]): Buffer {
  const pieces: Buffer[] = [];
  let piece: string[] = [];
  let characters = 0;
  for (const part of parts) {
    if (characters > PIECE_CHARACTERS) {
      pieces.push(Buffer.from(piece.join(SEPARATOR)));
      piece = [''];
      characters = 0;
    }
    piece.push(part);
    characters += part.length;
  }
  return Buffer.concat([...pieces, Buffer.from(piece.join(SEPARATOR))]);
}

export function outboxRow(parcels: readonly Parcel[], holdMs: number, isRetry = false): OutboxRow {
  return { parcels: encodeParcels(parcels), count: parcels.length, holdMs, isRetry };
}

function isAlike(one: Address[1], other: Address[1]): boolean {
  return one?.headers === other?.headers && one?.source === other?.source && one?.type === other?.type;
}

export function decodeParcels(bytes: Buffer): Parcel[] {
  const [format, addressText = '', labelText = '', ...texts] = bytes.toString().split(SEPARATOR);
  if (format !== OUTBOX_FORMAT) {
    throw new Error(
      `Found an outbox row of format ${format?.slice(0, 20)}, but this worker reads ${OUTBOX_FORMAT}. Upgrade this worker.`,
    );
  }
  const addresses: Address[] = JSON.parse(addressText);
  const labels: unknown[] = JSON.parse(labelText);
  return texts.map((text, index) => {
    const [at, key, id] = labels.slice(index * 3, index * 3 + 3) as [number, string, string];
    const [queue, common] = addresses[at] as Address;
    return { queue, key, text, document: common && { id, ...common } };
  });
}

const PACK_COUNT = 128;
const PACK_CHARACTERS = 128 * 1024;
const MOST_BYTES_A_CHARACTER = 3;
/** Brokers refuse a message whose headers pass about 64 KiB. */
const HEADER_CHARACTERS = 16 * 1024;
const SURELY_FITS_BYTES = 4096;

/** Why the queue would not take this parcel, if it would not. */
export async function oversize(parcel: Parcel, transport: Transport): Promise<string | undefined> {
  const headers = Object.entries(parcel.document?.headers ?? {});
  if (headers.some(([name]) => Buffer.byteLength(name) > 255) || headers.flat().join('').length > HEADER_CHARACTERS) {
    return `The headers for ${parcel.queue} pass ${HEADER_CHARACTERS} characters, or a name passes 255 bytes`;
  }
  const { maxBodyBytes } = await transport.shape(parcel.queue);
  const bytes = parcel.document ? bodyBytes(parcel.text).length : encodePack([parcel.text]).length;
  return bytes > maxBodyBytes
    ? `The message for ${parcel.queue} has ${bytes} bytes; that queue takes ${maxBodyBytes}`
    : undefined;
}

/** False for nearly all, which spares them `oversize`. */
export function mayBeOversize(parcel: Parcel, customHeaders: boolean): boolean {
  return customHeaders || parcel.text.length > SURELY_FITS_BYTES;
}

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
