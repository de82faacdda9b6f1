import { type Format, topicSource } from '@vetro/core';
import { LIFE } from './run-log.js';

/** Reads JSON after a call to a registry, which can be slow or down. */
const throughRegistry: Format = {
  name: 'through a registry',
  uses: [LIFE],
  decode: (bytes, { use }) => use(LIFE).call('api', 'ask registry', () => JSON.parse(String(bytes))),
};

/** Writes JSON a moment later. */
export const SLOW_JSON: Format = {
  name: 'slow JSON',
  uses: [LIFE],
  encode: (value, { use }) => new Promise((resolve) => use(LIFE).later(1, () => resolve(JSON.stringify(value)))),
};

export const SOURCES = {
  source: topicSource('outside'),
  'source with an async format': topicSource('outside', { format: throughRegistry }),
};
