import { destination, executor, flow, isUsageError, key } from '@vetro/core';
import { expect, it } from 'vitest';
import { z } from 'zod';
import * as vetro from './index.js';

const A = key('a', z.unknown());
const OUT = destination('out');
const step = vetro.setHeader('a', 'b');
const inner = flow('inner', { input: A }).stage('only', step);
const ask = () => 1;
const api = (options) => vetro.httpApi('shop', { url: ask, ...options });

const DECLARE = {
  aggregate: (more) =>
    vetro.aggregate({ from: A, into: A, strategy: ask, correlateBy: ask, completionSize: 1, ...more }),
  byAddress: (more) => vetro.byAddress('x', { address: ask, open: ask, ...more }),
  callOut: (more) => vetro.callOut(ask, { from: A, ...more }),
  dataSource: (more) => vetro.dataSource('x', more),
  enrich: (more) => vetro.enrich(ask, { from: A, ...more }),
  filter: (more) => vetro.filter(A, ask, more),
  folderSource: (more) => vetro.folderSource('inbox', more),
  fromMethod: (more) => vetro.strategies.fromMethod({ ask }, 'ask', more),
  httpApi: api,
  httpCall: (more) => api().get('/', more),
  idempotent: (more) => vetro.idempotent(more),
  pollable: (more) => vetro.pollable('x', { take: ask, ...more }),
  polledFile: (more) => vetro.polledFile('x', more),
  polledFolder: (more) => vetro.polledFolder('x', more),
  polledQueue: (more) => vetro.polledQueue('x', more),
  pollEnrich: (more) => vetro.pollEnrich(vetro.polledQueue('x'), { from: A, ...more }),
  publish: (more) => vetro.publish(A, OUT, more),
  queueRequest: (more) => vetro.queueRequest('x', more),
  redisRead: (more) => vetro.redisRead('x', { key: ask, ...more }),
  renderTemplate: (more) => vetro.renderTemplate({ from: A, into: A, text: '', escape: 'none', ...more }),
  renderText: (more) => vetro.renderText({ from: A, into: A, text: ask, ...more }),
  reply: (more) => vetro.reply(A, more),
  resource: (more) => vetro.resource('x', ask, more),
  routeTo: (more) => vetro.routeTo(A, { allowed: [OUT], to: ask, ...more }),
  split: (more) => vetro.split({ from: A, into: A, ...more }),
  sqlCall: (more) => vetro.sqlCall('f()', more),
  sqlLookup: (more) => vetro.sqlLookup('x', 'select where 1 in (:ids)', more),
  sqlQuery: (more) => vetro.sqlQuery('select', more),
  sqlSource: (more) => vetro.sqlSource('x', { query: 'select', ...more }),
  sqlStatement: (more) => vetro.sqlStatement('select', more),
  sqlStream: (more) => vetro.sqlStream('select', { into: A, ...more }),
  subflow: (more) => vetro.subflow(inner, more),
  timerSource: (more) => vetro.timerSource('x', more),
  transacted: (more) => vetro.transacted(more, step),
  withHooks: (more) => vetro.strategies.withHooks(ask, more),
};

function problemsOf(name, options) {
  try {
    DECLARE[name](options);
    return [];
  } catch (error) {
    if (!isUsageError(error)) throw error;
    return error.problems.map((problem) => problem.replace(/^.*?: /, ''));
  }
}

it.each(Object.keys(DECLARE))('%s refuses an option that it does not have', (name) => {
  expect(problemsOf(name, {})).toEqual([]);
  expect(problemsOf(name, { typo: 1 })).toEqual(["there is no option 'typo'"]);
});

it('lets a copy of any ready-made step through executor()', () => {
  const steps = Object.values(DECLARE)
    .map((declare) => declare({}))
    .filter((made) => made?.execute);
  expect(steps.length).toBeGreaterThan(10);
  for (const made of steps) expect(executor({ ...made, execute: ask }).name).toBe(made.name);
});

it.each([
  ['httpApi', { retry: { tries: 2 } }, "there is no option 'retry.tries'"],
  ['httpApi', { redirects: 'all' }, 'redirects must be one of none, same-origin, any; found all'],
  ['httpApi', { headers: 'Bearer secret' }, 'headers must be an object or a function'],
  ['httpCall', { timeoutMs: 5 }, "there is no option 'timeoutMs'"],
  ['httpCall', { query: { a: 1 } }, 'query must be a function'],
  ['httpCall', { on: { '4XX': ask } }, 'on.4XX must be a status from 300 to 599, 4xx, 5xx, timeout, outage or error'],
  ['httpCall', { on: { 404: [] } }, 'on.404 must be a function'],
  ['enrich', { from: undefined }, 'from must be a key'],
  ['callOut', { strategy: ask }, "there is no option 'strategy'"],
  ['pollEnrich', { waitMs: -1 }, 'waitMs must be at least 0; found -1'],
  ['timerSource', { greedy: true }, "there is no option 'greedy'"],
  ['timerSource', { delayMs: 0 }, 'delayMs must be at least 1; found 0'],
  ['timerSource', { periodMs: Number.POSITIVE_INFINITY }, 'periodMs must be finite; found Infinity'],
  ['folderSource', { format: 'yaml' }, 'format must be one of json, jsonl, csv, xml; found yaml'],
  ['sqlSource', { query: undefined }, 'query must be a statement: text, sqlFile(…) or an ElSql block'],
  ['sqlQuery', { params: { id: 7 } }, 'params.id must be a function; found 7'],
  ['sqlQuery', { batch: 'messages', into: A }, "batch: 'messages' runs at the commit, so it cannot take `into`"],
  ['sqlLookup', { cache: {} }, 'cache.ttlMs must be set'],
  ['idempotent', { steps: [class {}] }, 'steps.0 must be an executor (a class needs `new`)'],
  ['transacted', class {}, 'steps.0 must be an executor (a class needs `new`)'],
])('%s refuses %j', (name, options, problem) => expect(problemsOf(name, options)).toEqual([problem]));
