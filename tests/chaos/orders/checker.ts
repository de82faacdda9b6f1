import { type Expected, money } from '../../fleet/workload.js';
import type { Retry } from '../fleet.js';
import { type Report, runChecks, type Violations } from '../violations.js';

export interface Invoice {
  readonly id: string;
  readonly customerId: string;
  readonly orderIds: readonly string[];
  readonly total: string;
}

/** What went in, and what can be seen from outside once the fleet has come to rest. */
export interface Evidence {
  readonly accepted: ReadonlyMap<string, Expected>;
  /** The code that each bad order must have. */
  readonly bad: ReadonlyMap<string, string>;
  readonly orders: readonly { id: string; customerId: string; total: string; route: string }[];
  readonly invoices: readonly Invoice[];
  /** `name` is the bad order's that the original bytes hold. */
  readonly failures: readonly { id: string; name: string | null; kind: string; code: string }[];
  /** Queues go by the last part of their names. */
  readonly heard: readonly { queue: string; body: string }[];
  readonly retries: readonly Retry[];
}

export function check(evidence: Evidence): Violations {
  return runChecks(evidence, [checkRows, checkOutputs, checkInvoices, checkFailures, checkAttempts]);
}

function checkAttempts({ retries }: Evidence, report: Report): void {
  for (const { id, stage, reason } of retries) report('attempt spent', `${id} at ${stage}: ${reason}`);
}

function checkRows({ accepted, orders }: Evidence, report: Report): void {
  const seen = new Set<string>();
  for (const { id, customerId, total, route } of orders) {
    const expected = accepted.get(id);
    if (seen.has(id)) report('order saved twice', id);
    seen.add(id);
    if (!expected) report('row of no accepted order', id);
    else if (total !== expected.total || route !== expected.route || customerId !== expected.customerId)
      report('wrong row', `${id} is ${customerId} ${total} ${route}, not ${JSON.stringify(expected)}`);
  }
  for (const id of accepted.keys()) if (!seen.has(id)) report('order lost', id);
}

/** The first message heard under each id. A repeat must equal it. */
function firstsOf(messages: Evidence['heard'], changed: (detail: string) => void) {
  const firsts = new Map<string, Evidence['heard'][number]>();
  for (const message of messages) {
    const { id } = JSON.parse(message.body);
    const first = firsts.get(id);
    if (!first) firsts.set(id, message);
    else if (first.body !== message.body || first.queue !== message.queue)
      changed(`${first.body} then ${message.body}`);
  }
  return firsts;
}

function checkOutputs({ accepted, heard }: Evidence, report: Report): void {
  const outputs = heard.filter(({ queue }) => !['invoices', 'rejected', 'dead'].includes(queue));
  const firsts = firstsOf(outputs, (detail) => report('output changed', detail));
  for (const [id, { queue, body }] of firsts) {
    const expected = accepted.get(id);
    if (queue !== expected?.queue || JSON.parse(body).total !== expected.total)
      report('wrong output', `${queue}: ${body}`);
  }
  for (const id of accepted.keys()) if (!firsts.has(id)) report('order never came out', id);
}

function checkInvoices({ accepted, invoices, heard }: Evidence, report: Report): void {
  const published = firstsOf(
    heard.filter(({ queue }) => queue === 'invoices'),
    (detail) => report('invoice changed', detail),
  );
  const gist = ({ customerId, orderIds, total }: Invoice): string => `${customerId} ${orderIds} ${total}`;
  const places = new Map<string, number>();
  for (const invoice of invoices) {
    const orders = invoice.orderIds.map((id) => accepted.get(id));
    const total = money(orders.reduce((cents, order) => cents + (order?.cents ?? 0), 0));
    if (invoice.total !== total) report('wrong invoice sum', `${gist(invoice)}, not ${total}`);
    if (orders.some((order) => order?.customerId !== invoice.customerId || order.queue === 'approval'))
      report('order on the wrong invoice', gist(invoice));
    for (const id of invoice.orderIds) places.set(id, (places.get(id) ?? 0) + 1);
    const body = published.get(invoice.id)?.body;
    if (!body) report('invoice never came out', invoice.id);
    else if (gist(JSON.parse(body)) !== gist(invoice))
      report('invoice changed', `${gist(invoice)} came out as ${body}`);
    published.delete(invoice.id);
  }
  for (const id of published.keys()) report('invoice not saved', id);
  for (const [id, { queue }] of accepted) {
    const count = places.get(id) ?? 0;
    if (count > 1) report('order invoiced twice', id);
    else if (count === 0 && queue !== 'approval') report('order on no invoice', id);
  }
}

function checkFailures({ bad, failures, heard }: Evidence, report: Report): void {
  const announced = new Set(heard.filter(({ queue }) => queue === 'rejected').map(({ body }) => JSON.parse(body).id));
  const stored = new Set(failures.map(({ name }) => name));
  for (const { id, name, kind, code } of failures) {
    if (kind === 'dead') report('dead letter', `${id}: ${code}`);
    else if (code !== bad.get(name ?? '')) report('wrong rejection', `${id}: ${code}`);
    else if (!announced.has(id)) report('rejection never came out', id);
  }
  for (const name of bad.keys()) if (!stored.has(name)) report('bad order not in the failures', name);
  for (const { queue, body } of heard) if (queue === 'dead') report('dead letter', body);
}
