export * from './log.js';
export * from './observer.js';
export * from './request-span.js';
export * from './settings.js';
