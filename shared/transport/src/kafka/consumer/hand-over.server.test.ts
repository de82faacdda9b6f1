import { describeWith, eventually } from '@vetro/test-servers';
import { expect, it } from 'vitest';
import { numbers, scene, texts } from '../scene.test-support.js';

describeWith('kafka', 'handing over Kafka partitions', ({ kafka: url }) => {
  it('gives a worker that joins only the unacknowledged records', async () => {
    const { send, listen } = await scene(url);
    await send(numbers(0, 600));
    const first = listen({ ack: false });
    await first.until(600);
    const isSlow = ({ body }) => Number(String(body)) % 7 === 0;
    for (const delivery of first.got) if (!isSlow(delivery)) delivery.ack();
    const second = listen({ ack: false });
    await eventually(() => {
      const moved = first.got.filter((delivery) => delivery.revoked && isSlow(delivery));
      expect(moved.length).toBeGreaterThan(0);
      expect(texts(second.got).sort()).toEqual(texts(moved).sort());
    });
    expect(first.got).toHaveLength(600);
  });

  it('skips a long run behind one slow record, and leaves that run out of the backlog', async () => {
    const { transport, queue, group, send, listen, drained } = await scene(url, { partitions: 1 });
    await send(numbers(0, 30_000), { body: Buffer.alloc(300) });
    const first = listen({ ack: false });
    await eventually(() => {
      for (const delivery of first.got.slice(1)) delivery.ack();
      return first.got.length === 30_000;
    });
    await first.subscription.close();
    expect(await transport.backlog(queue, group)).toEqual({ messages: 1 });
    await send(['new']);
    const second = listen();
    await second.until(2);
    expect(second.got.map(({ key, redelivered }) => [key, redelivered])).toEqual([
      ['0', true],
      ['new', false],
    ]);
    await drained();
  });

  it('passes on the acknowledgements that it inherited and has not reached', async () => {
    const { send, listen } = await scene(url, { partitions: 1 });
    await send(numbers(0, 10));
    const first = listen({ ack: false });
    await first.until(10);
    for (const index of [1, 4, 5, 8]) first.got[index].ack();
    await first.subscription.close();
    const second = listen({ ack: false, capacity: 1 });
    await second.until(1);
    await second.subscription.close();
    const third = listen();
    await third.until(6);
    expect(texts(third.got)).toEqual(['0', '2', '3', '6', '7', '9']);
  });
});
