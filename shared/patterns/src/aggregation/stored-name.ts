import { storedNameOf } from '@vetro/core';
import type { AggregationRepository, AggregatorPlace } from './repository.js';

/** Makes a repository keep a renamed stage's groups under the stage's former name. */
export function underStoredName(repository: AggregationRepository): AggregationRepository {
  const stored = (place: AggregatorPlace): AggregatorPlace =>
    place.formerName === undefined ? place : { ...place, stage: storedNameOf(place) };
  const { migrations, chunks, shared, counts } = repository;
  return {
    open: (place) => repository.open(stored(place)),
    ...(migrations && { migrations }),
    ...(chunks && { chunks: (place) => chunks.call(repository, stored(place)) }),
    ...(shared && { shared: (place) => shared.call(repository, stored(place)) }),
    ...(counts && { counts: (place) => counts.call(repository, stored(place)) }),
  };
}
