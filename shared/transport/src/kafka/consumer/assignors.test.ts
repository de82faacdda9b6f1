import fc from 'fast-check';
import { expect, it } from 'vitest';
import { assign, FOREIGN_ASSIGNORS } from './assignors.js';

const TOPICS = ['a', 'b', 'c', '__proto__'];

it.each(FOREIGN_ASSIGNORS)('%s gives each partition to exactly one subscriber of its topic', (assignor) => {
  const counts = fc.array(fc.nat(7), { minLength: TOPICS.length, maxLength: TOPICS.length });
  fc.assert(
    fc.property(fc.array(fc.subarray(TOPICS), { minLength: 1 }), counts, (subscriptions, sizes) => {
      const members = subscriptions.map((topics, index) => ({ memberId: `m${index}`, topics }));
      const shares = assign(assignor, members, new Map(TOPICS.map((topic, index) => [topic, sizes[index]])));
      for (const [index, topic] of TOPICS.entries()) {
        const readers = members.filter(({ topics }) => topics.includes(topic));
        const held = (some) => some.flatMap(({ memberId }) => shares.get(memberId)[topic] ?? []).sort();
        expect(held(readers)).toEqual(readers.length > 0 ? [...Array(sizes[index]).keys()] : []);
        expect(held(members)).toEqual(held(readers));
      }
    }),
  );
});

it('spreads topics of one partition, unless the group asks for ranges', () => {
  const members = ['x', 'y'].map((memberId) => ({ memberId, topics: ['a', 'b'] }));
  const counts = new Map(Object.entries({ a: 1, b: 1 }));
  expect([...assign('roundrobin', members, counts).values()]).toEqual([{ a: [0] }, { b: [0] }]);
  expect([...assign('range', members, counts).values()]).toEqual([{ a: [0], b: [0] }, {}]);
});
