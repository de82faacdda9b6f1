import type { Address, KafkaSettings } from '../url.js';
import { Connection } from './connection.js';

/** Connections by broker, opened on demand. A broker answers each in order, so every kind of slow request has its own pool. */
export class Pool {
  readonly #settings: KafkaSettings;
  readonly #connections = new Map<string, Connection>();
  #closed = false;

  constructor(settings: KafkaSettings) {
    this.#settings = settings;
  }

  to(address: Address): Connection {
    if (this.#closed) throw new Error('the transport is closed');
    const name = `${address.host}:${address.port}`;
    let connection = this.#connections.get(name);
    if (!connection || connection.closed) {
      connection = new Connection(address, this.#settings);
      this.#connections.set(name, connection);
    }
    return connection;
  }

  /** Fails what is under way. The pool stays usable. */
  interrupt(): void {
    for (const connection of this.#connections.values()) connection.close();
  }

  close(): void {
    this.#closed = true;
    this.interrupt();
  }
}
