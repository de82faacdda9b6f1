import { CUSTOMER, ROUTE, TOTAL, toCents } from '@vetro/orders';
import { executor } from 'vetro';

const APPROVAL_ABOVE = toCents('1000.00');

export const routeOrder = executor({
  name: 'RouteOrder',
  needs: [CUSTOMER, TOTAL],
  gives: [ROUTE],
  execute(message) {
    if (toCents(message.get(TOTAL)) > APPROVAL_ABOVE) message.set(ROUTE, 'APPROVAL_REQUIRED');
    else message.set(ROUTE, message.get(CUSTOMER).tier === 'VIP' ? 'PRIORITY' : 'STANDARD');
  },
});
