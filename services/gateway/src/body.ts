import type { IncomingMessage } from 'node:http';
import { isRejection } from '@vetro/core';
import { decompressBody } from '@vetro/formats';
import { Refusal } from './answer.js';
import { stoppingRefusal, type Ticket } from './pending.js';

/** A sender that has stalled must not keep its place among the pending requests. */
const BODY_TIMEOUT_MS = 60_000;

export const tooLarge = (maxBytes: number): Refusal =>
  new Refusal(413, 'too_large', `The body is larger than the limit of ${maxBytes} bytes`);

function receive(request: IncomingMessage, ticket: Ticket, maxBytes: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    if (Number(request.headers['content-length']) > maxBytes) throw tooLarge(maxBytes);
    const chunks: Buffer[] = [];
    let bytes = 0;
    const timer = setTimeout(
      () => end(new Refusal(408, 'timeout', 'The body did not arrive in time')),
      BODY_TIMEOUT_MS,
    );
    const onAbort = (): void => end(stoppingRefusal());

    function onData(chunk: Buffer): void {
      bytes += chunk.length;
      try {
        if (bytes > maxBytes) throw tooLarge(maxBytes);
        ticket.reserve(chunk.length);
        chunks.push(chunk);
      } catch (refusal) {
        end(refusal);
      }
    }

    // The rest of a refused body flows on and is dropped, since a client may read nothing until it has sent all.
    function end(refusal?: unknown): void {
      clearTimeout(timer);
      ticket.signal.removeEventListener('abort', onAbort);
      request.off('data', onData).off('end', end);
      if (refusal) reject(refusal);
      else resolve(Buffer.concat(chunks));
    }

    ticket.signal.addEventListener('abort', onAbort);
    request.on('data', onData).on('end', end);
  });
}

/** The request's bytes, with any content encoding undone. The content type is not asked: curl's default is a form. */
export async function readBody(request: IncomingMessage, ticket: Ticket, maxBytes: number): Promise<Buffer> {
  const sent = await receive(request, ticket, maxBytes);
  try {
    const plain = decompressBody(sent, request.headers['content-encoding'], maxBytes);
    if (plain !== sent) ticket.reserve(plain.length);
    return plain;
  } catch (error) {
    throw isRejection(error) ? new Refusal(error.code === 'too_large' ? 413 : 400, error.code, error.message) : error;
  }
}
