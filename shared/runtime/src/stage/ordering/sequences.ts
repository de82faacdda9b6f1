import { decodeEnvelope } from '@vetro/core';
import type { Ordering } from '@vetro/store';
import { envelopeParcel, type Parcel } from '../../parcels/parcel.js';

/** Gives each envelope the next number of its key at the stage it goes to. It must commit with their outbox row. */
export async function numbered(parcels: readonly Parcel[], stage: string, ordering: Ordering): Promise<Parcel[]> {
  const left = new Map<string, number>();
  for (const { key, document } of parcels) if (!document) left.set(key, (left.get(key) ?? 0) + 1);
  if (left.size === 0) return [...parcels];
  const last = await ordering.issue(stage, left);
  return parcels.map((parcel) => {
    if (parcel.document) return parcel;
    const after = (left.get(parcel.key) as number) - 1;
    left.set(parcel.key, after);
    const envelope = decodeEnvelope(parcel.text);
    return envelopeParcel(parcel.queue, {
      ...envelope,
      marks: { ...envelope.marks, sequence: (last.get(parcel.key) as number) - after },
    });
  });
}
