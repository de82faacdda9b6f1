import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { enrichOrder } from './index.js';

await serve(orderFlow({ enrich: enrichOrder }));
