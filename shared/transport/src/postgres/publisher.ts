import { nextTick } from 'node:process';
import { isOutage, reasonOf } from '@vetro/core';
import { sqlState } from '@vetro/store';
import { bodyFailureOf, encodingFailure, refusal, retryable } from '../failures.js';
import { Publication } from '../publication.js';
import type { Outgoing } from '../transport.js';
import { encodeProperties, nameFailureOf, type Row } from './insert.js';

interface PendingRow extends Row {
  readonly publication: Publication;
}

const STATEMENT_BYTES = 8 * 1024 * 1024;
/** A body is read back as one string of hexadecimal digits, and V8's strings end just short of 512 Mi characters. */
const MAX_READABLE_BODY_BYTES = 255 * 1024 * 1024;
/**
 * The errors that a row's own values cause: a number out of range, an invalid byte, malformed text, and a character
 * that the database's encoding lacks. All queues share one table, so any other error applies to every row alike.
 */
const BAD_VALUE_STATES: readonly string[] = ['22003', '22021', '22P02', '22P05'];

/**
 * Runs one insert at a time, which keeps the order of the calls. Calls that are made in the same event-loop tick, or
 * while an insert is running, share the next statement.
 */
export class Publisher {
  #waiting: PendingRow[] = [];
  #running: Promise<void> | undefined;
  readonly #server: string;
  readonly #insert: (rows: readonly Row[]) => Promise<void>;

  constructor(server: string, insert: (rows: readonly Row[]) => Promise<void>) {
    this.#server = server;
    this.#insert = insert;
  }

  publish(messages: readonly Outgoing[]): Promise<void> {
    const publication = new Publication(this.#server, messages.length);
    for (const message of messages) {
      const failure = nameFailureOf(message.queue) ?? bodyFailureOf(message, MAX_READABLE_BODY_BYTES);
      if (failure) {
        publication.fail(message, failure);
        continue;
      }
      try {
        this.#waiting.push({ message, properties: encodeProperties(message), publication });
      } catch (error) {
        publication.fail(message, encodingFailure(message.queue, error), error);
      }
    }
    if (this.#waiting.length > 0) this.#running ??= this.#run();
    return publication.result;
  }

  async settled(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (this.#waiting.length > 0) {
      await endOfTick();
      await this.#store(split(this.#waiting.splice(0)));
    }
    this.#running = undefined;
  }

  /** Inserts the parts in order. A part with a bad value is bisected until the row that has the value stands alone. */
  async #store(parts: PendingRow[][]): Promise<void> {
    for (let part = parts.shift(); part; part = parts.shift()) {
      try {
        await this.#insert(part);
        for (const { publication } of part) publication.confirm();
      } catch (error) {
        if (!BAD_VALUE_STATES.includes(sqlState(error) ?? '')) {
          // An outage's own message would name the server a second time.
          const failure = retryable(reasonOf(isOutage(error) ? (error.cause ?? error) : error));
          // The rows that wait fail too, or they would overtake the failed rows.
          for (const { publication, message } of [part, ...parts, this.#waiting.splice(0)].flat()) {
            publication.fail(message, failure, error);
          }
          return;
        }
        if (part.length > 1) {
          const half = Math.ceil(part.length / 2);
          parts.unshift(part.slice(0, half), part.slice(half));
        } else {
          const { publication, message } = part[0] as PendingRow;
          const reason = `a message for ${JSON.stringify(message.queue)} cannot be stored: ${reasonOf(error)}`;
          publication.fail(message, refusal(reason), error);
        }
      }
    }
  }
}

/** Resolves after every promise continuation of this tick has run, without waiting for timers or I/O. */
async function endOfTick(): Promise<void> {
  // A `nextTick` callback comes after the other microtasks only if it is scheduled from a microtask.
  await Promise.resolve();
  await new Promise<void>((resolve) => nextTick(resolve));
}

function split(rows: readonly PendingRow[]): PendingRow[][] {
  const parts: PendingRow[][] = [];
  let part: PendingRow[] = [];
  let bytes = 0;
  for (const row of rows) {
    if (bytes > 0 && bytes + row.message.body.length > STATEMENT_BYTES) {
      parts.push(part);
      part = [];
      bytes = 0;
    }
    part.push(row);
    bytes += row.message.body.length;
  }
  parts.push(part);
  return parts;
}
