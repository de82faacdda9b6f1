import { orderFlow } from '@vetro/orders';
import { serve } from 'vetro';
import { routeOrder } from './index.js';

await serve(orderFlow({ route: routeOrder }));
