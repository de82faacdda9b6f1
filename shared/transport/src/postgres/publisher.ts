import type { Outgoing } from '../transport.js';

interface Call {
  readonly messages: readonly Outgoing[];
  resolve(): void;
  reject(error: unknown): void;
}

const STATEMENT_BYTES = 8 * 1024 * 1024;

/** One insert at a time keeps the order of the calls. Calls that come meanwhile share the next one. */
export class Publisher {
  #calls: Call[] = [];
  #running: Promise<void> | undefined;
  readonly #insert: (messages: readonly Outgoing[]) => Promise<void>;

  constructor(insert: (messages: readonly Outgoing[]) => Promise<void>) {
    this.#insert = insert;
  }

  publish(messages: readonly Outgoing[]): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#calls.push({ messages, resolve, reject });
      this.#running ??= this.#run();
    });
  }

  async settled(): Promise<void> {
    await this.#running;
  }

  async #run(): Promise<void> {
    while (this.#calls.length > 0) {
      const calls = this.#calls.splice(0);
      try {
        for (const part of split(calls.flatMap((call) => call.messages))) await this.#insert(part);
        for (const call of calls) call.resolve();
      } catch (error) {
        // Those that wait fail too, or they would overtake.
        for (const call of [...calls, ...this.#calls.splice(0)]) call.reject(error);
      }
    }
    this.#running = undefined;
  }
}

function* split(messages: readonly Outgoing[]): Generator<Outgoing[]> {
  let part: Outgoing[] = [];
  let bytes = 0;
  for (const message of messages) {
    if (bytes > 0 && bytes + message.body.length > STATEMENT_BYTES) {
      yield part;
      part = [];
      bytes = 0;
    }
    part.push(message);
    bytes += message.body.length;
  }
  yield part;
}
