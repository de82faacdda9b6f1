import { expect, it } from 'vitest';
import { check } from './checker.js';

const said = (queue, document) => ({ queue, body: JSON.stringify(document) });

/** Three orders, one invoice and one rejection, with a repeat of each kind of output. */
function soundEvidence() {
  const accepted = new Map([
    ['o-0', { customerId: 'c-1', cents: 1005, total: '10.05', route: 'STANDARD', queue: 'standard' }],
    ['o-1', { customerId: 'c-1', cents: 200, total: '2.00', route: 'STANDARD', queue: 'standard' }],
    ['o-2', { customerId: 'c-1', cents: 100_001, total: '1000.01', route: 'APPROVAL_REQUIRED', queue: 'approval' }],
  ]);
  const invoice = { id: 'i-1', customerId: 'c-1', orderIds: ['o-0', 'o-1'], total: '12.05' };
  const outputs = [...accepted].map(([id, { queue, total }]) => said(queue, { id, total }));
  const heard = [...outputs, said('invoices', invoice), said('rejected', { id: 'f-1' })];
  return {
    accepted,
    bad: new Map([['bad-0', 'invalid']]),
    orders: [...accepted].map(([id, { customerId, total, route }]) => ({ id, customerId, total, route })),
    invoices: [invoice],
    failures: [{ id: 'f-1', name: 'bad-0', kind: 'rejected', code: 'invalid' }],
    heard: [...heard, ...heard],
    retries: [],
  };
}

const unheard = (queue) => (e) => (e.heard = e.heard.filter((message) => message.queue !== queue));
const instead = (queue, message) => (e) => unheard(queue)(e).push(message);
const invoiced =
  (...changes) =>
  (e) => {
    e.invoices = changes.map((change) => ({ ...e.invoices[0], ...change }));
    unheard('invoices')(e).push(...e.invoices.map((invoice) => said('invoices', invoice)));
  };

it('finds nothing wrong with outputs that are repeated unchanged', () => {
  expect(check(soundEvidence())).toEqual({});
});

it.each([
  ['order lost', (e) => e.orders.pop()],
  ['order saved twice', (e) => e.orders.push(e.orders[0])],
  ['row of no accepted order', (e) => e.orders.push({ ...e.orders[0], id: 'bad-0' })],
  ['wrong row', (e) => (e.orders[0].total = '10.06')],
  ['wrong row', (e) => (e.orders[0].route = 'PRIORITY')],
  ['wrong row', (e) => (e.orders[0].customerId = 'c-2')],
  ['order never came out', unheard('approval')],
  ['output changed', (e) => e.heard.push(said('standard', { id: 'o-0', total: '10.05', createdAt: 'later' }))],
  ['output changed', (e) => e.heard.push({ ...e.heard[0], queue: 'priority' })],
  ['wrong output', instead('approval', said('approval', { id: 'o-2', total: '1000.00' }))],
  ['wrong output', instead('approval', said('standard', { id: 'o-2', total: '1000.01' }))],
  ['wrong output', (e) => e.heard.push(said('standard', { id: 'bad-0', total: '1.00' }))],
  ['order on no invoice', invoiced({ orderIds: ['o-0'], total: '10.05' })],
  ['order invoiced twice', invoiced({}, { id: 'i-2', orderIds: ['o-1'], total: '2.00' })],
  ['order invoiced twice', invoiced({ orderIds: ['o-0', 'o-1', 'o-1'], total: '14.05' })],
  ['wrong invoice sum', invoiced({ total: '12.04' })],
  ['order on the wrong invoice', invoiced({ customerId: 'c-2' })],
  ['order on the wrong invoice', invoiced({}, { id: 'i-2', orderIds: ['o-2'], total: '1000.01' })],
  ['invoice never came out', unheard('invoices')],
  ['invoice changed', (e) => e.heard.push(said('invoices', { ...e.invoices[0], total: '0.00' }))],
  ['invoice changed', (e) => instead('invoices', said('invoices', { ...e.invoices[0], total: '0.00' }))(e)],
  ['invoice not saved', (e) => e.heard.push(said('invoices', { ...e.invoices[0], id: 'i-2' }))],
  ['bad order not in the failures', (e) => e.failures.pop()],
  ['wrong rejection', (e) => (e.failures[0].code = 'unreadable')],
  ['wrong rejection', (e) => e.failures.push({ id: 'o-0', name: null, kind: 'rejected', code: 'conflict' })],
  ['rejection never came out', unheard('rejected')],
  ['dead letter', (e) => e.failures.push({ id: 'o-0', name: null, kind: 'dead', code: 'fault' })],
  ['dead letter', (e) => e.heard.push(said('dead', { id: 'o-0' }))],
  ['attempt spent', (e) => e.retries.push({ id: 'o-0', stage: 'enrich', reason: 'timeout' })],
])('reports %s, and nothing else (%#)', (kind, spoil) => {
  const evidence = soundEvidence();
  spoil(evidence);
  expect(Object.keys(check(evidence))).toEqual([kind]);
});
