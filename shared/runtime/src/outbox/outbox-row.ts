import { parseAddress } from '@vetro/core';
import type { OutboxRow } from '@vetro/store';
import type { Document, OutboxMessage } from './outbox-message.js';

/** A row is written in the later format only if it needs it, so that a flow which does not can still be rolled back. */
const OUTBOX_FORMAT = 'outbox/1';
const FORMAT_WITH_ENDPOINTS = 'outbox/2';
const SEPARATOR = '\x1d';
const PIECE_CHARACTERS = 60_000;

/** A queue, and for a public one what its documents have in common. */
type Address = [queue: string, common?: Omit<Document, 'id'>];

export function outboxRow(messages: readonly OutboxMessage[], holdMs: number): OutboxRow {
  const queue = messages[0]?.queue;
  const hasOneQueue = messages.every((message) => message.queue === queue);
  return { queue: hasOneQueue ? queue : undefined, messages: encodeMessages(messages), count: messages.length, holdMs };
}

/** The format, the addresses, each message's address, key and id, and then their texts. */
function encodeMessages(messages: readonly OutboxMessage[]): Buffer {
  const addresses: Address[] = [];
  const latest = new Map<string, number>();
  const labels: (string | number)[] = [];
  const parts = [OUTBOX_FORMAT, '', ''];
  for (const { queue, key, text, document } of messages) {
    let at = latest.get(queue);
    if (at === undefined || !isAlike(addresses[at]?.[1], document)) {
      at = addresses.length;
      latest.set(queue, at);
      addresses.push(
        document
          ? [
              queue,
              { headers: document.headers, source: document.source, type: document.type, details: document.details },
            ]
          : [queue],
      );
      if (parseAddress(queue) || document?.details?.key !== undefined) parts[0] = FORMAT_WITH_ENDPOINTS;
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

function isAlike(one: Address[1], other: Address[1]): boolean {
  return (
    one?.headers === other?.headers &&
    one?.source === other?.source &&
    one?.type === other?.type &&
    one?.details === other?.details
  );
}

export function decodeMessages(bytes: Buffer): OutboxMessage[] {
  const [format, addressText = '', labelText = '', ...texts] = bytes.toString().split(SEPARATOR);
  if (format !== OUTBOX_FORMAT && format !== FORMAT_WITH_ENDPOINTS) {
    throw new Error(
      `Found an outbox row of format ${format?.slice(0, 20)}, but this worker reads up to ${FORMAT_WITH_ENDPOINTS}. Upgrade this worker.`,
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
