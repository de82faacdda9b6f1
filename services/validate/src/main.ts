import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { validateOrder } from './index.js';

await serve(orderFlow({ validate: validateOrder }));
