import { expect, it } from 'vitest';
import { check } from './checker.js';

const output = (queue, id, body) => ({ queue, id, body: JSON.stringify(body), atMs: 0 });
const call = (service, subject, atMs = 1000) => ({ service, subject, receipt: `${service}-${subject}`, atMs });
const makeReport = (id, changes) => ({
  ...{ id, tenant: null, account: 'a-0', device: 'd-0', minutes: [10], entries: ['debit'] },
  ...{ isAudited: false, trouble: null, ...changes },
});

/** A correct run of five plain reports and one with each kind of trouble. Every output came twice. */
function soundEvidence() {
  const reports = [
    makeReport('r-0', { tenant: 'north', minutes: [4, 6], entries: ['credit', 'debit'], isAudited: true }),
    ...['r-1', 'r-2', 'r-3'].map((id) => makeReport(id)),
    makeReport('r-4', { account: 'a-1', device: 'd-1' }),
    ...['flaky', 'barred', 'unlisted', 'unapproved'].map((trouble) => makeReport(trouble, { trouble })),
  ];
  const billed = reports.filter(({ id }) => id !== 'barred');
  const used = { 'a-0': 0, 'a-1': 0 };
  const charges = billed.map(({ id, account, tenant }, index) => {
    used[account] += 10;
    const times = { begunAtMs: index * 10, chargedAtMs: index * 10 + 15 };
    const totals = { before: used[account] - 10, after: used[account] };
    return { report: id, account, tenant, worker: 1, transaction: `t-${index}`, ...times, ...totals };
  });
  const items = billed.flatMap(({ id, account, minutes }) =>
    minutes.map((length, index) => ({ id: `${id}/${index}`, account, minutes: length })),
  );
  const failures = [
    { id: 'barred', kind: 'rejected', stage: 'charge', code: 'barred', status: 'open' },
    { id: 'unlisted', kind: 'dead', stage: 'confirm', code: 'fault', status: 'resolved' },
    { id: 'unapproved', kind: 'rejected', stage: 'record', code: 'unapproved', status: 'resolved' },
  ];
  const outputs = [
    output('audit', 'r-0', reports[0]),
    ...charges.map(({ report: id, before, after }) => output('charges', id, { id, before, after })),
    ...billed.map(({ id }) => output('receipts', id, { id, receipt: `text-${id}` })),
    ...Object.keys(used).map((id) =>
      output(
        'statements',
        id,
        items.filter(({ account }) => account === id),
      ),
    ),
    ...failures.map(({ id, kind }) => output(kind, id, { id })),
  ];
  return {
    reports: new Map(reports.map((report) => [report.id, report])),
    resends: new Map(failures.map(({ id }) => [id, 1])),
    accounts: Object.entries(used).map(([id, total]) => ({ id, used: total })),
    charges,
    bonuses: [{ report: 'r-0' }],
    texts: billed.map(({ id }) => ({ report: id, receipt: `text-${id}` })),
    journal: billed.flatMap(({ id, entries }, sequence) =>
      [...entries, 'close'].map((kind, step) => ({ kind, report: id, step, sequence, transaction: 'batch' })),
    ),
    items,
    statementLines: items.map(({ id, account }) => ({ statement: account, item: id })),
    failures,
    calls: [
      call('register', 'd-0'),
      call('register', 'd-1'),
      ...billed.flatMap(({ id }) => [call('text', id), call('notify', id)]),
      ...Array(3).fill(call('text', 'unlisted')),
    ],
    heard: [...outputs, ...outputs],
    retries: [
      { id: 'flaky', stage: 'charge', reason: 'planned' },
      { id: 'unlisted', stage: 'confirm', reason: 'foreign key' },
    ],
    timeline: { disturbances: [], aftermathMs: 100 },
  };
}

function violationsAfter(...changes) {
  const evidence = soundEvidence();
  for (const change of changes) change(evidence);
  return Object.keys(check(evidence)).sort();
}

const unheard = (queue, id) => (e) => (e.heard = e.heard.filter((one) => one.queue !== queue || one.id !== id));
const heardInstead = (queue, id, body) => (e) => unheard(queue, id)(e).push(output(queue, id, body));
const called = (service, subject, times) => (e) => e.calls.push(...Array(times).fill(call(service, subject, 2000)));
const faults = (count, changes) => (e) =>
  e.timeline.disturbances.push(...Array(count).fill({ fromMs: 1400, toMs: 1500, ...changes }));

it('finds nothing wrong with a correct run', () => {
  expect(violationsAfter()).toEqual([]);
});

it.each([
  ['row lost', (e) => e.bonuses.pop()],
  ['row lost', (e) => e.journal.pop()],
  ['row lost', (e) => e.items.pop()],
  ['row saved twice', (e) => e.texts.push(e.texts[0])],
  ['row saved twice', (e) => e.journal.push(e.journal.at(-1))],
  ['row saved twice', (e) => e.items.push(e.items[0])],
  ['unexpected row', (e) => e.bonuses.push({ report: 'r-1' })],
  ['unexpected row', (e) => e.bonuses.push({ report: 'barred' })],
  ['wrong total', (e) => (e.accounts[0].used += 10)],
  ['setting leaked', (e) => (e.charges[1].tenant = 'north')],
  ['setting leaked', (e) => (e.charges[0].tenant = null)],
  ['transaction shared', (e) => (e.charges[1].transaction = 't-0')],
  ['too many transactions', (e) => e.charges.slice(0, 5).map((charge) => (charge.begunAtMs = 0))],
  ['writes reordered', (e) => e.journal.unshift(...e.journal.splice(1, 1))],
  ['writes reordered', (e) => e.journal.unshift(...e.journal.splice(3, 2))],
  ['output never came', unheard('audit', 'r-0')],
  ['output never came', unheard('charges', 'r-1')],
  ['output never came', unheard('receipts', 'unapproved')],
  ['output never came', unheard('statements', 'a-1')],
  ['output changed', (e) => e.heard.push(output('charges', 'r-0', { id: 'r-0', before: 70, after: 80 }))],
  ['wrong output', (e) => e.heard.push(output('charges', 'barred', { id: 'barred', before: 70, after: 80 }))],
  ['wrong output', (e) => e.heard.push(output('receipts', 'another id', { id: 'r-0', receipt: 'text-r-0' }))],
  ['call never made', (e) => e.calls.shift()],
  ['call repeated', called('register', 'd-0', 1)],
  ['call repeated', called('text', 'r-0', 1)],
  ['call repeated', called('text', 'unapproved', 1)],
  ['call repeated', called('text', 'unlisted', 1)],
  ['call repeated', called('notify', 'r-0', 1)],
  ['unexpected call', called('text', 'barred', 1)],
  ['receipt of no call', (e) => (e.calls[2].receipt = 'another')],
  ['unplanned failure', (e) => e.failures.push({ ...e.failures[1], id: 'r-0' })],
  ['unplanned failure', (e) => e.failures.push({ ...e.failures[2], stage: 'charge', code: 'conflict' })],
  ['failure not stored', (e) => e.failures.pop()],
  ['failure never announced', unheard('dead', 'unlisted')],
  ['failure closed without effect', (e) => (e.failures[0].status = 'replayed')],
  ['failure left open', (e) => (e.failures[2].status = 'open')],
  ['attempt spent', (e) => e.retries.push({ id: 'r-0', stage: 'charge', reason: 'timeout' })],
  ['attempt spent', (e) => e.retries.push({ id: 'flaky', stage: 'confirm', reason: 'timeout' })],
])('reports %s, and nothing else (%#)', (kind, change) => {
  expect(violationsAfter(change)).toEqual([kind]);
});

it("allows a lock timeout to spend an attempt only where the flow's own statement locks a row", () => {
  const timedOut = (stage) => (e) =>
    e.retries.push({ id: 'r-0', stage, reason: 'canceling statement due to lock timeout' });
  expect(violationsAfter(timedOut('charge'))).toEqual([]);
  expect(violationsAfter(timedOut('record'))).toEqual(['attempt spent']);
});

it('reports a lost update, in which two charges read the same total', () => {
  const totals = { before: 0, after: 10 };
  const readStale = (e) => Object.assign(e.charges[1], totals);
  expect(violationsAfter(readStale, heardInstead('charges', 'r-1', { id: 'r-1', ...totals }))).toEqual(['wrong total']);
});

it('reports a replay that charges again, even if the totals add up', () => {
  function chargeAgain(e) {
    e.charges.push({ ...e.charges.at(-1), before: 70, after: 80, transaction: 'again' });
    e.accounts[0].used = 80;
  }
  expect(violationsAfter(chargeAgain)).toEqual(['output never came', 'row saved twice']);
});

it('reports an output that disagrees with the stored result of a `once` step', () => {
  const fromSecondCall = heardInstead('receipts', 'r-0', { id: 'r-0', receipt: 'another' });
  expect(violationsAfter(fromSecondCall)).toEqual(['output never came', 'wrong output']);
});

it('reports an item that is on two statements, on none, or on that of another account', () => {
  const again = (e) => e.statementLines.push({ statement: 'again', item: 'r-1/0' });
  expect(violationsAfter(again)).toContain('row saved twice');
  expect(violationsAfter((e) => e.statementLines.pop())).toContain('row lost');
  expect(violationsAfter((e) => (e.statementLines[0].statement = 'a-1'))).toContain('statement mixes accounts');
});

it('lets writes of different accounts, or of different transactions, overtake each other', () => {
  const firstOf = (id, transaction) => (e) => {
    const moved = e.journal.filter(({ report }) => report === id).map((entry) => ({ ...entry, transaction }));
    e.journal = [...moved, ...e.journal.filter(({ report }) => report !== id)];
  };
  expect(violationsAfter(firstOf('r-4', 'batch'), firstOf('r-3', 'another'))).toEqual([]);
});

it('allows one more call for each fault at that time, up to a limit', () => {
  expect(violationsAfter(called('text', 'r-0', 1), faults(1))).toEqual([]);
  expect(violationsAfter(called('text', 'r-0', 2), faults(1))).toEqual(['call repeated']);
  expect(violationsAfter(called('text', 'r-0', 4), faults(20))).toEqual([]);
  expect(violationsAfter(called('text', 'r-0', 5), faults(20))).toEqual(['call repeated']);
});

it.each([
  { fromMs: 0, toMs: 800 },
  { fromMs: 2100, toMs: 2200 },
])('does not excuse a repeated call with the fault %j', (fault) => {
  expect(violationsAfter(called('text', 'r-0', 1), faults(1, fault))).toEqual(['call repeated']);
});

it('allows for a copy that waited in a backlog only at a step that does not deduplicate', () => {
  const earlyFault = faults(1, { fromMs: 0, toMs: 800 });
  const sentEarly = (e) => (e.sentAtMs = new Map([['r-0', 0]]));
  expect(violationsAfter(called('notify', 'r-0', 1), earlyFault, sentEarly)).toEqual([]);
  expect(violationsAfter(called('text', 'r-0', 1), earlyFault, sentEarly)).toEqual(['call repeated']);
});
