import { type Executor, flow, key, lookup } from '@vetro/core';
import { expectTypeOf, it } from 'vitest';
import { z } from 'zod';
import { callOut, enrich, httpApi, inParallel, pollEnrich, polledQueue } from '../index.js';

const CODE = key('code', z.string());
const SIZE = key('size', z.number());
const sizeOf = async (code: string) => code.length;

it('types a step by its keys, and its strategy by the resource', () => {
  expectTypeOf(enrich(sizeOf, { from: CODE, into: SIZE })).toEqualTypeOf<Executor<'code', 'size'>>();
  expectTypeOf(callOut(sizeOf, { from: CODE })).toEqualTypeOf<Executor<'code', never>>();
  const names = lookup('names', { load: async (ids: string[]) => new Map(ids.map((id) => [id, id])) });
  const open = httpApi('shop', { url: 'http://localhost' }).get('/open/:code', { schema: z.boolean() });
  enrich(inParallel({ size: sizeOf, name: names, open }), {
    from: CODE,
    strategy(code, reply) {
      expectTypeOf(reply).toEqualTypeOf<{ size: number; name: string | null; open: boolean }>();
      return code;
    },
  });
  pollEnrich(polledQueue('sizes', { schema: z.number() }), {
    from: CODE,
    strategy: (code, size) => expectTypeOf(size).toEqualTypeOf<number | null>() && code,
  });
});

it('does not compile a request, a reply or a step that does not fit', () => {
  // @ts-expect-error a number is not a code
  enrich(sizeOf, { from: SIZE });
  // @ts-expect-error a size is not a code
  enrich(sizeOf, { from: CODE });
  // @ts-expect-error after a failure there is no reply
  enrich(sizeOf, { from: CODE, aggregateOnException: true, strategy: (_code, size) => size.toFixed() });
  // @ts-expect-error nothing gives the code
  flow('sizes', { input: SIZE }).stage('enrich', enrich(sizeOf, { from: CODE, into: SIZE }));
});
