import { type Executor, elsewhere, flow } from 'vetro';
import { CUSTOMER, ORDER, PRICING, REQUEST, ROUTE, SUBTOTAL, TOTAL } from './keys.js';
import { invoiceTables, orderTables } from './tables.js';

/** Each stage's code, typed by the keys that it may need and give. */
export interface OrderStages {
  readonly validate: Executor<'request', never>;
  readonly enrich: Executor<'request', 'customer' | 'pricing' | 'subtotal'>;
  readonly transform: Executor<'customer' | 'subtotal', 'total'>;
  readonly route: Executor<'customer' | 'total', 'route'>;
  readonly operate: Executor<'customer' | 'pricing' | 'subtotal' | 'total' | 'route', 'order'>;
  /** Its steps get only the order. */
  readonly aggregate: readonly Executor[];
}

/** The order pipeline before it has any stage. */
export const emptyOrderFlow = flow('orders', {
  input: REQUEST,
  output: ORDER,
  id: (request) => request.orderId,
  partitionBy: (request) => request.customerId,
  fingerprint: ({ customerId, items }) => ({ customerId, items }),
  migrations: [orderTables, invoiceTables],
});

/** The order pipeline with the stages given. The others run elsewhere, so a service holds only its own code. */
export function orderFlow(stages: Partial<OrderStages>) {
  const {
    validate = elsewhere(),
    enrich = elsewhere({ gives: [CUSTOMER, PRICING, SUBTOTAL] }),
    transform = elsewhere({ gives: [TOTAL] }),
    route = elsewhere({ gives: [ROUTE] }),
    operate = elsewhere({ gives: [ORDER] }),
    aggregate = [elsewhere()],
  } = stages;
  return emptyOrderFlow
    .stage('validate', validate)
    .stage('enrich', enrich)
    .stage('transform', transform)
    .stage('route', route)
    .stage('operate', operate)
    .afterwards([ORDER])
    .stage('aggregate', ...aggregate);
}
