import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { processOrder } from './index.js';

await serve(orderFlow({ operate: processOrder }));
