import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Own } from '../rig/scope.js';

export const API_MS = 20;

export interface Call {
  readonly answeredAt: number;
  readonly worker: string;
}

/** Doubles a number in 20 ms. Its list of calls shows the stage's progress at no cost to the broker. */
export async function startSlowApi(own: Own): Promise<{ url: string; calls: readonly Call[] }> {
  const calls: Call[] = [];
  const server = createServer((request, response) => {
    const [, number, worker] = /^\/(\d+)\?worker=(\d+)$/.exec(request.url ?? '') ?? [];
    if (!worker) return void response.end();
    setTimeout(() => {
      calls.push({ answeredAt: performance.now(), worker });
      response.setHeader('content-type', 'application/json').end(`{"number":${number},"double":${2 * Number(number)}}`);
    }, API_MS);
  });
  await own(once(server.listen(0, '127.0.0.1'), 'listening'), () => server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, calls };
}
