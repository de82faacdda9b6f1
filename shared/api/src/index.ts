export * from './exports/core.js';

// The API reference keeps this order.

export * from './exports/aggregation.js';
export * from './exports/endpoints.js';
export * from './exports/enrichment.js';
export * from './exports/formats.js';
export * from './exports/routing.js';
export * from './exports/runtime.js';
export * from './exports/sources.js';
export * from './exports/sql.js';
export * from './exports/telemetry.js';
