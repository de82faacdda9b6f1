export { type Aggregated, type Strategy, type StrategyContext, strategies } from '@vetro/patterns';
