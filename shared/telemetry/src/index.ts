export * from './log.js';
export * from './observer.js';
export * from './settings.js';
