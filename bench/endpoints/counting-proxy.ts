import { once } from 'node:events';
import { createServer, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Own } from '../rig/scope.js';

export interface CountingProxy {
  readonly url: string;
  readonly calls: () => number;
}

/** Passes HTTP requests on to a server, and counts them. */
export async function countingProxy(own: Own, target: string): Promise<CountingProxy> {
  let calls = 0;
  const proxy = createServer((asked, answer) => {
    calls++;
    const { method, headers } = asked;
    const passed = request(new URL(asked.url ?? '', target), { method, headers }, (response) =>
      response.pipe(answer.writeHead(response.statusCode ?? 502, response.headers)),
    );
    asked.pipe(passed.on('error', () => answer.destroy()));
  });
  await own(once(proxy.listen(0, '127.0.0.1'), 'listening'), async () => void proxy.close().closeAllConnections());
  const url = Object.assign(new URL(target), { port: (proxy.address() as AddressInfo).port }).href;
  return { url, calls: () => calls };
}
