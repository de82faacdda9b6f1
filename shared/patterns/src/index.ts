export * from './aggregation/index.js';
export * from './enrichment/index.js';
export * from './routing/index.js';
export * from './sql/index.js';
