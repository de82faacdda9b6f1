export * from '../idempotent/index.js';
export * from '../split/index.js';
export * from '../strategies/index.js';
export { aggregate } from './aggregate.js';
export {
  type GroupController,
  type GroupStatistics,
  groupController,
  groupControllers,
  type OpenGroup,
} from './controller.js';
export { AGGREGATED } from './emit.js';
export type { AggregateOptions, GroupView } from './options.js';
export type {
  AggregationRepository,
  AggregatorPlace,
  Chunk,
  ChunkStore,
  CountStore,
  GroupChange,
  GroupStore,
  SharedState,
  SharedStore,
  StoredGroup,
} from './repository.js';
