import { destination, key, z } from 'vetro';
import { Customer } from './catalogue.js';
import { Money } from './money.js';
import { OrderRequest } from './request.js';

export const Route = z.enum(['STANDARD', 'PRIORITY', 'APPROVAL_REQUIRED']);
export type Route = z.output<typeof Route>;

const Item = z.object({ productId: z.string(), productName: z.string(), quantity: z.number(), unitPrice: Money });

const Pricing = z.object({ items: z.array(Item), warnings: z.array(z.string()) });

export const Order = z.object({
  id: z.string(),
  customerId: z.string(),
  status: z.literal('PENDING'),
  route: Route,
  items: z.array(Item),
  subtotal: Money,
  total: Money,
  warnings: z.array(z.string()),
  createdAt: z.string().meta({ format: 'date-time' }),
});
export type Order = z.output<typeof Order>;

export const REQUEST = key('request', OrderRequest);
export const CUSTOMER = key('customer', Customer);
export const PRICING = key('pricing', Pricing);
export const SUBTOTAL = key('subtotal', Money);
export const TOTAL = key('total', Money);
export const ROUTE = key('route', Route);
export const ORDER = key('order', Order);

export const ORDER_QUEUES = {
  STANDARD: destination('standard', { schema: Order }),
  PRIORITY: destination('priority', { schema: Order }),
  APPROVAL_REQUIRED: destination('approval', { schema: Order }),
};
