export {
  AGGREGATED,
  type Aggregated,
  type AggregateOptions,
  type AggregationRepository,
  aggregate,
  type GroupController,
  type GroupStore,
  groupController,
  type IdempotentOptions,
  idempotent,
  type SplitOptions,
  type StoredGroup,
  type Strategy,
  type StrategyContext,
  split,
  strategies,
} from '@vetro/patterns';
export type { IdempotentRepository } from '@vetro/store';
