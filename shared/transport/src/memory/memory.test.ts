import { expect, it } from 'vitest';
import { describeConformance } from '../conformance.js';
import { createMemoryTransport } from './index.js';

describeConformance(createMemoryTransport);

it('shows what it holds, and repeats deliveries on demand', async () => {
  const transport = createMemoryTransport();
  const got = [];
  const seen = () => got.map((delivery) => `${delivery.body}${delivery.redelivered ? ' again' : ''}`);
  await transport.publish(['a', 'b'].map((text) => ({ queue: 'q', body: Buffer.from(text) })));
  expect(transport.isIdle()).toBe(true);
  transport.subscribe('q', { group: 'g', capacity: 10 }, (deliveries) => got.push(...deliveries));
  expect(transport.isIdle()).toBe(false);
  await Promise.resolve();
  got[0].ack();
  expect(transport.messages('q').map(({ body }) => String(body))).toEqual(['b']);

  transport.revoke();
  got[1].ack();
  await Promise.resolve();
  expect([got[0].revoked, got[1].revoked, transport.isIdle()]).toEqual([false, true, false]);
  got[2].ack();
  expect(transport.isIdle()).toBe(true);

  expect(transport.redeliver('q', ({ body }) => String(body) === 'a')).toBe(1);
  await Promise.resolve();
  expect(seen()).toEqual(['a', 'b', 'b again', 'a again']);

  await transport.publish([{ queue: 'out', body: Buffer.from('c') }]);
  expect(transport.take('out')).toHaveLength(1);
  expect(transport.messages('out')).toEqual([]);
});
