import type { Log } from '@vetro/core';
import { TRANSPORT_LOGS } from '../../logs.js';
import type { Connection } from '../connection.js';
import { firstMessage } from './probes.js';

const REST_MS = 5000;

interface Gap {
  readonly wanted: number;
  readonly found: number;
}

/**
 * Reports the messages that retention removed before they were read. A gap in the offsets is not proof of that, because
 * the offsets that other clients store in a stream take up offsets too. So it asks where the stream now begins.
 */
export class GapReporter {
  readonly #connection: Connection;
  readonly #stream: string;
  readonly #log: Log;
  /** The widest gap since the last check. */
  #waiting: Gap | undefined;
  #rest: NodeJS.Timeout | undefined;
  #checks: Promise<void> = Promise.resolve();

  constructor(connection: Connection, stream: string, log: Log) {
    this.#connection = connection;
    this.#stream = stream;
    this.#log = log;
  }

  note(wanted: number, found: number): void {
    if (!this.#waiting || found - wanted >= this.#waiting.found - this.#waiting.wanted)
      this.#waiting = { wanted, found };
    if (!this.#rest) void this.flush();
  }

  /** Resolves when every gap that was noted has been checked. */
  flush(): Promise<void> {
    const gap = this.#waiting;
    this.#waiting = undefined;
    clearTimeout(this.#rest);
    this.#rest = gap && setTimeout(() => void this.flush(), REST_MS).unref();
    if (gap) this.#checks = this.#checks.then(() => this.#check(gap));
    return this.#checks;
  }

  async #check(gap: Gap): Promise<void> {
    const first = await firstMessage(this.#connection, this.#stream, 'first').catch(() => undefined);
    if (first && first.offset < gap.wanted) return;
    this.#log.coded(TRANSPORT_LOGS.rabbitStreamTruncated, { queue: this.#stream, ...gap });
  }
}
