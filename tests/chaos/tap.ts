import { once } from 'node:events';
import { type AddressInfo, connect, createServer } from 'node:net';

/** One connection through a tap. */
export interface Line {
  cut(): void;
}

/** Sees the bytes of one direction, may change them in place, and says whether they pass. */
export type Filter = (bytes: Buffer, line: Line) => boolean;

export interface Filters {
  request?: Filter;
  answer?: Filter;
}

/** A loopback proxy in front of a private server, for faults that depend on what is being said. */
export async function startTap(url: string, filters: Filters): Promise<{ url: string; close(): void }> {
  const target = new URL(url);
  const lines = new Set<Line>();
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ host: target.hostname, port: Number(target.port), noDelay: true });
    const line = {
      cut() {
        client.destroy();
        upstream.destroy();
      },
    };
    lines.add(line);
    for (const [from, to, direction] of [
      [client, upstream, 'request'],
      [upstream, client, 'answer'],
    ] as const) {
      from.on('data', (bytes: Buffer) => (filters[direction]?.(bytes, line) ?? true) && to.write(bytes));
      from.on('error', () => {});
      from.on('close', () => {
        lines.delete(line);
        to.end(() => to.destroy());
      });
    }
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: Object.assign(new URL(url), { port: String((server.address() as AddressInfo).port) }).href,
    close() {
      server.close();
      for (const line of lines) line.cut();
    },
  };
}
