import { invoiceOrders } from '@vetro/aggregate';
import { enrichOrder } from '@vetro/enrich';
import { processOrder } from '@vetro/operate';
import { orderFlow } from '@vetro/orders';
import { routeOrder } from '@vetro/route';
import { transformOrder } from '@vetro/transform';
import { validateOrder } from '@vetro/validate';

/** The flow that every command works on unless it is given another. */
export const orderPipeline = orderFlow({
  validate: validateOrder,
  enrich: enrichOrder,
  transform: transformOrder,
  route: routeOrder,
  operate: processOrder,
  aggregate: invoiceOrders,
});
