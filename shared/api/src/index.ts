export * from './exports/core.js';
export * from './exports/formats.js';
