export * from './catalogue.js';
export * from './files/index.js';
export * from './flow.js';
export * from './keys.js';
export * from './money.js';
export * from './orders-table.js';
export * from './request.js';
