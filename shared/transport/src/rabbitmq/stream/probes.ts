import { createHash } from 'node:crypto';
import { reasonOf } from '@vetro/core';
import type { StreamProgress } from '@vetro/store';
import type { Message } from 'amqplib';
import type { Connection } from '../connection.js';
import { ask, codeOf, PRECONDITION_FAILED } from '../questions.js';

// AMQP has no way to ask for a queue's type or a stream's offsets. These functions find out with short-lived consumers,
// which take nothing away from a stream.

export type Landmark = NonNullable<StreamProgress['landmark']>;
export type StreamStart = 'first' | 'last' | number | Date;

const OFFSET = 'x-stream-offset';
/** A stream that delivers nothing for this long has no message there. */
const QUIET_MS = 1000;
/** The most entries that a chunk, the unit in which a stream is stored, can have. */
const CHUNK_ENTRIES = 65_535;

export const offsetOf = (message: Message): number => Number(message.properties.headers?.[OFFSET]);

/** Headers are left out of the digest, because a newer broker may add some to the same message. */
export function landmarkOf(message: Message): Landmark {
  const { messageId, correlationId, timestamp } = message.properties;
  const hash = createHash('sha256').update(JSON.stringify([messageId, correlationId, timestamp]));
  return { offset: offsetOf(message), digest: hash.update(message.content).digest('base64url') };
}

/** The arguments of a consumer that begins at `start`. */
export function startArguments(start: StreamStart): Record<string, unknown> {
  if (typeof start === 'string') return { [OFFSET]: start };
  if (typeof start === 'number') return { [OFFSET]: { '!': 'long', value: start } };
  return { [OFFSET]: { '!': 'timestamp', value: Math.max(0, Math.floor(start.getTime() / 1000)) } };
}

/**
 * Asks for a consumer that every type of queue refuses, each in its own words: a stream needs a prefetch count, and the
 * other types take no offset. The broker checks the right to read first, so this also rejects if that is missing.
 */
export async function isStream(connection: Connection, queue: string): Promise<boolean> {
  try {
    await ask(connection, (channel) => channel.consume(queue, () => {}, { arguments: { [OFFSET]: 'next' } }));
    return false;
  } catch (error) {
    if (codeOf(error) !== PRECONDITION_FAILED) throw error;
    if (/prefetch count is not set/.test(reasonOf(error))) return true;
    if (/invalid arg/.test(reasonOf(error))) return false;
    throw error;
  }
}

/** The first message at or after `start`, if there is one. */
export async function firstMessage(
  connection: Connection,
  stream: string,
  start: StreamStart,
): Promise<Landmark | undefined> {
  return (await sample(connection, stream, start, 1))?.first;
}

/** The newest message, unless the stream is empty. */
export async function lastMessage(connection: Connection, stream: string): Promise<Landmark | undefined> {
  return (await sample(connection, stream, 'last', CHUNK_ENTRIES))?.last;
}

function sample(
  connection: Connection,
  stream: string,
  start: StreamStart,
  prefetch: number,
): Promise<{ first: Landmark; last: Landmark } | undefined> {
  return ask(connection, async (channel) => {
    let first: Message | undefined;
    let last: Message | undefined;
    let stopWaiting = (): void => {};
    const receive = (message: Message | null): void => {
      first ??= message ?? undefined;
      last = message ?? last;
      stopWaiting();
    };
    await channel.prefetch(prefetch);
    const { consumerTag } = await channel.consume(stream, receive, { arguments: startArguments(start) });
    if (!first) {
      await new Promise<void>((resolve) => {
        const timer = setTimeout(resolve, QUIET_MS);
        stopWaiting = () => {
          clearTimeout(timer);
          resolve();
        };
      });
    }
    // The broker sends a chunk in one go, so the rest of the chunk arrives before this answer.
    await channel.cancel(consumerTag);
    return first && last && { first: landmarkOf(first), last: landmarkOf(last) };
  });
}
