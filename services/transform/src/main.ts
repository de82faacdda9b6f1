import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { transformOrder } from './index.js';

await serve(orderFlow({ transform: transformOrder }));
