import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export interface TcpProxy {
  /** The server's URL, with the proxy's address in it. */
  readonly url: string;
  /** Drops every connection, and each new one until `restore`. */
  cut(): void;
  /** Keeps connections open, old and new, but passes nothing until `restore`. */
  stall(): void;
  restore(): void;
  close(): Promise<void>;
}

const STANDARD_PORTS: Readonly<Record<string, number>> = {
  'amqp:': 5672,
  'amqps:': 5671,
  'http:': 80,
  'kafka:': 9092,
  'postgres:': 5432,
  'postgresql:': 5432,
  'redis:': 6379,
};

/** A loopback TCP proxy to the server at the URL, for tests of a failing network. */
export async function startProxy(url: string): Promise<TcpProxy> {
  const target = new URL(url);
  const sockets = new Set<Socket>();
  let state: 'open' | 'cut' | 'stalled' = 'open';

  function forward(from: Socket, to: Socket): void {
    sockets.add(from.setNoDelay());
    from.on('data', (bytes) => to.write(bytes));
    from.on('error', () => {});
    from.on('close', () => {
      sockets.delete(from);
      to.end(() => to.destroy());
    });
    if (state === 'stalled') from.pause();
  }

  const server = createServer((client) => {
    if (state === 'cut') return void client.destroy();
    const upstream = connect(Number(target.port || STANDARD_PORTS[target.protocol]), target.hostname);
    forward(client, upstream);
    forward(upstream, client);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const address = new URL(url);
  address.host = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  function cut(): void {
    state = 'cut';
    for (const socket of sockets) socket.destroy();
  }

  return {
    url: address.href,
    cut,
    stall() {
      state = 'stalled';
      for (const socket of sockets) socket.pause();
    },
    restore() {
      state = 'open';
      for (const socket of sockets) socket.resume();
    },
    close() {
      cut();
      return new Promise((resolve) => server.close(() => resolve()));
    },
  };
}
