import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { invoiceOrders } from './index.js';

await serve(orderFlow({ aggregate: invoiceOrders }));
