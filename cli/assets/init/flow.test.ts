import { type FlowKit, testFlow } from 'vetro/testing';
import { afterEach, beforeEach, expect, it } from 'vitest';
import parcels, { BOOKED } from './flow.js';

// The kit runs the real workers, with queues in memory and an embedded Postgres.
let kit: FlowKit;
beforeEach(async () => {
  kit = await testFlow(parcels);
});
afterEach(() => kit.stop());

it('books a parcel once', async () => {
  const parcel = { parcelId: 'p-1', country: 'NL', grams: 1200 };
  expect(await kit.send(parcel)).toMatchObject({ status: 'created', answer: { cents: 900 } });
  expect(await kit.send(parcel)).toMatchObject({ status: 'duplicate' });
  expect(kit.outputs(BOOKED)).toEqual([{ parcelId: 'p-1', zone: 'home', cents: 900 }]);
  await kit.assertIdempotent();
});

it('rejects a parcel that is too heavy', async () => {
  await kit.send({ parcelId: 'p-2', country: 'FR', grams: 45_000 });
  await kit.assertFailures([{ id: 'p-2', stage: 'validate', code: 'too_heavy' }]);
  expect(kit.outputs(BOOKED)).toEqual([]);
});
