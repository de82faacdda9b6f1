import { Pool } from 'undici';
import type { OrderRequest, Workload } from '../../tests/fleet/workload.js';
import type { Member } from '../rig/fleet.js';
import { postOrder } from '../rig/post.js';
import { cpuMs } from '../rig/readings.js';
import { isFlat, medianAnd99th } from '../rig/statistics.js';

export interface Size {
  readonly connections: number;
  readonly seconds: number;
  readonly longestWarmUpSeconds: number;
}

export interface Target {
  readonly server: Member;
  readonly work: Workload;
  readonly mode: 'echo' | 'wait' | 'async';
  /** Waits until the orders sent so far are through, so that a burst does not pay for the one before. */
  settle?(): Promise<void>;
}

export interface Served {
  readonly rate: number;
  /** Median and 99th percentile. */
  readonly tookMs: readonly number[];
  /** Of the process that serves HTTP. */
  readonly cpuUsPerRequest: number;
}

function isRight({ mode, work }: Target, { orderId }: OrderRequest, status: number, body: string): boolean {
  if (status !== (mode === 'async' ? 202 : 201) || !body.includes(`"${orderId}"`)) return false;
  return mode !== 'wait' || body.includes(`"total":"${work.expected.get(orderId)?.total}"`);
}

/** Each connection sends its next order when it has the last one's answer, which is checked. */
async function burst(pool: Pool, target: Target, connections: number, seconds: number): Promise<Served> {
  const tookMs: number[] = [];
  const [startedAt, cpuBefore] = [performance.now(), cpuMs(target.server.pid)];
  async function caller(): Promise<void> {
    for (let at = startedAt; at < startedAt + seconds * 1000; ) {
      const order = target.work.orders(1)[0] as OrderRequest;
      const sentAt = performance.now();
      const { status, body } = await postOrder(pool, order, target.mode !== 'async');
      at = performance.now();
      tookMs.push(at - sentAt);
      if (!isRight(target, order, status, body)) throw new Error(`${order.orderId} was answered ${status} ${body}`);
    }
  }
  await Promise.all(Array.from({ length: connections }, caller));
  const rate = (tookMs.length * 1000) / (performance.now() - startedAt);
  const cpuUsPerRequest = ((cpuMs(target.server.pid) - cpuBefore) * 1000) / tookMs.length;
  await target.settle?.();
  return { rate, tookMs: medianAnd99th(tookMs), cpuUsPerRequest };
}

/** Warms the target up until its rate is flat, then measures it under full load and with a lone caller. */
export async function load(target: Target, { connections, seconds, longestWarmUpSeconds }: Size) {
  const pool = new Pool(target.server.url, { connections });
  try {
    const rates: number[] = [];
    const endsAt = performance.now() + longestWarmUpSeconds * 1000;
    while (!isFlat(rates, 2) && performance.now() < endsAt)
      rates.push((await burst(pool, target, connections, 1)).rate);
    const full = await burst(pool, target, connections, seconds);
    return {
      ...full,
      isFlat: isFlat(rates, 2),
      aloneMs: (await burst(pool, target, 1, Math.min(seconds, 1.5))).tookMs,
    };
  } finally {
    await pool.destroy();
  }
}
