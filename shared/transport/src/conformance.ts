import { setTimeout as delay } from 'node:timers/promises';
import { healthCheckOf, isOutage } from '@vetro/core';
import { eventually, uniquePrefix } from '@vetro/test-servers';
import { describe, expect, it, onTestFinished } from 'vitest';
import { failuresFrom, messageTo, rejectionOf } from './publish.test-support.js';
import type { Delivery, Outgoing, QueueSpec, Transport } from './transport.js';

export interface ConformanceOptions {
  /** Deletes a queue that a test made. */
  removeQueue?(name: string): Promise<unknown>;
  /** A name that no queue can have, if the broker restricts names. */
  readonly impossibleName?: string;
}

const texts = (deliveries: readonly Delivery[]): string[] => deliveries.map((delivery) => String(delivery.body));
const numbers = (from: number, to: number): string[] => Array.from({ length: to - from }, (_, i) => String(from + i));
/** Time for a wrong delivery to show itself. A slow machine can only make this miss one. */
const quiet = (): Promise<void> => delay(200);

/**
 * The guarantees written on `Transport`, as tests. Each test calls `create` once, and closes the transport.
 * An adapter's own tests cover what needs a failing server.
 */
export function describeConformance(
  create: () => Transport | Promise<Transport>,
  options: ConformanceOptions = {},
): void {
  async function open(spec: Omit<QueueSpec, 'name'> = {}) {
    const transport = await create();
    const queue = `${uniquePrefix()}conformance`;
    const group = `${queue}.readers`;
    onTestFinished(async () => {
      await transport.close();
      await options.removeQueue?.(queue);
    });
    await transport.declare([{ name: queue, ...spec }]);
    const send = (bodies: readonly string[], more: Partial<Outgoing> = {}) =>
      transport.publish(bodies.map((body) => ({ queue, key: 'one', body: Buffer.from(body), ...more })));
    function listen({ capacity = 1000, ack = false } = {}) {
      const got: Delivery[] = [];
      const batchSizes: number[] = [];
      const subscription = transport.subscribe(queue, { group, capacity }, (deliveries) => {
        got.push(...deliveries);
        batchSizes.push(deliveries.length);
        if (ack) for (const delivery of deliveries) delivery.ack();
      });
      const until = (count: number) => eventually(() => expect(got.length).toBeGreaterThanOrEqual(count));
      return { got, batchSizes, subscription, until };
    }
    return { transport, queue, group, send, listen };
  }

  describe('conformance', () => {
    it('carries every field of a message, and invents none', async () => {
      const { transport, queue, listen } = await open();
      const fields = {
        body: Buffer.from([0, 255, 10, 92, 39]),
        key: 'Zoë\'s "key"\u0000',
        id: 'id-✓',
        count: 7,
        event: { id: 'e-1', type: 'order.saved', specversion: '1.0' },
        replyTo: 'answers',
        correlationId: 'c-1',
      };
      const headers = { 'content-type': 'application/json', 'X-Tenant': 'né\n\u0000', constructor: 'c' };
      await transport.publish([
        { queue, ...fields, headers },
        { queue, body: Buffer.alloc(0) },
      ]);
      const { got, until, subscription } = listen();
      await until(2);
      const full = got.find((delivery) => delivery.id);
      const bare = got.find((delivery) => !delivery.id);
      for (const [name, value] of Object.entries(fields)) expect(full).toHaveProperty(name, value);
      expect({ ...full?.headers }).toEqual({
        'content-type': 'application/json',
        'x-tenant': 'né\n\u0000',
        constructor: 'c',
      });
      expect([bare?.body?.length, bare?.count, bare?.revoked, { ...bare?.headers }]).toEqual([0, 1, false, {}]);
      expect([bare?.key, bare?.id, bare?.event, bare?.replyTo, bare?.correlationId]).toEqual(Array(5).fill(undefined));
      await eventually(() => expect(subscription.problem).toBeUndefined());
    });

    it("keeps a key's order over overlapping publishes, and delivers in batches", async () => {
      const { send, listen } = await open();
      await Promise.all([0, 100, 200, 300, 400].map((from) => send(numbers(from, from + 100))));
      const { got, until, batchSizes } = listen({ capacity: 120, ack: true });
      await until(500);
      expect(texts(got)).toEqual(numbers(0, 500));
      expect(Math.min(...batchSizes)).toBeGreaterThan(0);
      expect(Math.max(...batchSizes)).toBeGreaterThan(1);
    });

    it('keeps what a queue holds when it is declared again, and counts it', async () => {
      const { transport, queue, group, send, listen } = await open();
      await send(numbers(0, 3), { count: 4 });
      await send([]);
      await transport.declare([{ name: queue, singleConsumer: true }]);
      await eventually(async () => expect((await transport.backlog(queue, group)).messages).toBe(3));
      expect((await transport.backlog(queue, group)).envelopes).toBeOneOf([12, undefined]);
      await listen({ ack: true }).until(3);
      await eventually(async () => expect((await transport.backlog(queue, group)).messages).toBe(0));
    });

    it('takes a body as large as it was declared for', async () => {
      const maxBodyBytes = 3 * 1024 * 1024;
      const { transport, queue, send, listen } = await open({ maxBodyBytes });
      const shape = await transport.shape(queue);
      expect(shape.maxBodyBytes).toBeGreaterThanOrEqual(maxBodyBytes);
      expect(Number.isInteger(shape.partitionOf('one'))).toBe(true);
      const body = Buffer.alloc(maxBodyBytes, 'large');
      await send([''], { body });
      const { got, until } = listen();
      await until(1);
      expect(got[0]?.body?.equals(body)).toBe(true);
    });

    it('gives back on close what was not acknowledged, marked and in its place', async () => {
      const { send, listen } = await open();
      await send(numbers(0, 6));
      const first = listen();
      await first.until(6);
      for (const index of [2, 0, 1, 1, 4]) first.got[index]?.ack();
      await first.subscription.close();
      expect(first.got[3]?.revoked).toBe(true);
      first.got[3]?.ack();
      const second = listen();
      await eventually(() => expect(texts(second.got)).toContain('5'));
      expect(texts(second.got)).toEqual(['3', '5']);
      expect(second.got.every((delivery) => delivery.redelivered)).toBe(true);
      expect(second.got[0]?.position).toBe(first.got[3]?.position);
      if (first.got[0]?.position) expect(new Set(first.got.map((delivery) => delivery.position)).size).toBe(6);
    });

    it('repeats no acknowledged message over several consumers in a row', async () => {
      const { send, listen } = await open();
      let remaining = numbers(0, 300);
      await send(remaining);
      for (const step of [2, 3, 5, 1]) {
        const { got, until, subscription } = listen();
        await until(remaining.length);
        expect(texts(got)).toEqual(remaining);
        const isAcknowledged = (index: number): boolean => index % step === step - 1;
        for (const delivery of got.filter((_, index) => isAcknowledged(index)).reverse()) delivery.ack();
        await subscription.close();
        remaining = remaining.filter((_, index) => !isAcknowledged(index));
      }
      await send(['last']);
      const { got, until } = listen();
      await until(1);
      expect(texts(got)).toEqual(['last']);
    });

    it('refuses only the message that cannot be encoded, and keeps the order of the others', async () => {
      const { transport, queue, listen } = await open();
      const bad = { queue, key: 'one', body: 5 as unknown as Buffer };
      const earlier = transport.publish([messageTo(queue, '0')]);
      const failed = failuresFrom(transport.publish([messageTo(queue, '1'), bad, messageTo(queue, '2')]));
      const later = transport.publish([messageTo(queue, '3')]);
      const [failures] = await Promise.all([failed, earlier, later]);
      expect([...failures]).toEqual([[bad, { isPermanent: true, reason: expect.stringContaining(queue) }]]);
      const { got, until } = listen();
      await until(4);
      expect(texts(got)).toEqual(numbers(0, 4));
    });

    it('refuses only the message that is too large, and stays healthy', async () => {
      const { transport, queue, listen } = await open();
      // This is past the default limit of every broker.
      const large = { queue, key: 'one', body: Buffer.alloc(256 * 1024 * 1024) };
      await transport.publish([messageTo(queue, '0')]);
      const publishing = transport.publish([large, messageTo(queue, '1')]);
      const failures = await failuresFrom(publishing);
      expect([failures.size, failures.get(large)]).toMatchObject([1, { isPermanent: true, isTooLarge: true }]);
      await expect(healthCheckOf(await rejectionOf(publishing))?.run()).resolves.toBeDefined();
      const { got, until } = listen();
      await until(2);
      expect(texts(got)).toEqual(numbers(0, 2));
    });

    // It is left out, not skipped, where every name is possible, because CI fails on a skipped test.
    if (options.impossibleName)
      it('refuses only the message for a name that no queue can have', async () => {
        const { transport, queue, listen } = await open();
        const bad = messageTo(options.impossibleName ?? '', 'bad');
        const failures = await failuresFrom(transport.publish([messageTo(queue, '0'), bad, messageTo(queue, '1')]));
        expect([...failures]).toMatchObject([[bad, { isPermanent: true }]]);
        await transport.check(bad.queue);
        const { got, until } = listen();
        await until(2);
        expect(texts(got)).toEqual(numbers(0, 2));
      });

    it('checks a queue without publishing to it or consuming from it', async () => {
      const { transport, queue, send, listen } = await open();
      await transport.check(queue);
      await send(['0']);
      await Promise.all([transport.check(queue), transport.check(queue)]);
      await send(['1']);
      const { got, until } = listen();
      await until(2);
      expect(got.map(({ body, redelivered }) => [String(body), redelivered])).toEqual([
        ['0', false],
        ['1', false],
      ]);
    });

    it('delivers nothing after stop, and still counts acknowledgements', async () => {
      const { send, listen } = await open();
      await send(['before']);
      const first = listen();
      await first.until(1);
      await first.subscription.stop();
      await send(['after']);
      first.got[0]?.ack();
      await quiet();
      await first.subscription.close();
      const second = listen();
      await second.until(1);
      expect([texts(first.got), texts(second.got)]).toEqual([['before'], ['after']]);
    });

    it('pauses at its capacity in envelopes, and follows a new one', async () => {
      const { send, listen } = await open();
      await send(numbers(0, 60), { count: 50 });
      const { got, until, subscription } = listen({ capacity: 200 });
      await until(3);
      await quiet();
      expect(got.length).toBeLessThanOrEqual(8);
      subscription.setCapacity(1000);
      await until(14);
      await quiet();
      expect(got.length).toBeLessThanOrEqual(32);
      await eventually(() => {
        for (const delivery of got) delivery.ack();
        expect(texts(got)).toEqual(numbers(0, 60));
      });
    });

    it('delivers a pack that is larger than the capacity', async () => {
      const { send, listen } = await open();
      await send(numbers(0, 3), { count: 200 });
      const { got, until } = listen({ capacity: 10, ack: true });
      await until(3);
      expect(texts(got)).toEqual(numbers(0, 3));
    });

    it('lets messages pass one that is slow', async () => {
      const { send, listen } = await open();
      await send(numbers(0, 40));
      const { got } = listen({ capacity: 10 });
      await eventually(() => {
        for (const delivery of got.slice(1)) delivery.ack();
        expect(texts(got)).toEqual(numbers(0, 40));
      });
    });

    it('loses nothing between competing consumers', async () => {
      const { send, listen } = await open();
      const consumers = [listen({ capacity: 20, ack: true }), listen({ capacity: 20, ack: true })];
      await Promise.all(numbers(0, 10).map((key) => send(numbers(+key * 20, +key * 20 + 20), { key })));
      const all = () => consumers.flatMap(({ got }) => got);
      await eventually(() => expect(new Set(texts(all())).size).toBe(200));
      const fresh = texts(all().filter((delivery) => !delivery.redelivered));
      expect(new Set(fresh).size).toBe(fresh.length);
    });

    it('serves a single-consumer queue to one at a time, and hands it over', async () => {
      const { send, listen } = await open({ singleConsumer: true });
      const consumers = [listen({ capacity: 5 }), listen({ capacity: 5 })];
      await eventually(() => consumers.every(({ subscription }) => !subscription.problem));
      await send(numbers(0, 20));
      const holds = ({ got }: { got: Delivery[] }) => got.some((delivery) => !delivery.revoked);
      await eventually(() => consumers.some(holds));
      await quiet();
      expect(consumers.filter(holds)).toHaveLength(1);
      const standby = consumers.find((consumer) => !holds(consumer))?.got ?? [];
      standby.length = 0;
      await consumers.find(holds)?.subscription.close();
      await eventually(() => {
        for (const delivery of standby) delivery.ack();
        expect(texts(standby)).toEqual(numbers(0, 20));
      });
    });

    it('ends its subscriptions when closed, and then throws an Outage whose health check fails', async () => {
      const { transport, queue, send, listen } = await open();
      await send(['held']);
      const { got, until, subscription } = listen();
      await until(1);
      await transport.close();
      expect(got[0]?.revoked).toBe(true);
      got[0]?.ack();
      await subscription.close();
      for (const error of [await rejectionOf(send(['late'])), await rejectionOf(transport.check(queue))]) {
        expect(error).toSatisfy(isOutage);
        await expect(healthCheckOf(error)?.run()).rejects.toSatisfy(isOutage);
      }
    });
  });
}
