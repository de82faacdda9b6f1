import { destination, type Executor, executor, flow, key, publish, variant, variants, z } from 'vetro';

const BASKET = key('basket', z.object({ customerId: z.string(), cents: z.number().int() }));
const Quote = z.object({ customerId: z.string(), shippingCents: z.number().int() });
const QUOTE = key('quote', Quote);
const QUOTES = destination('quotes', { schema: Quote });

const shipping = (shippingCents: number): Executor<'basket', 'quote'> =>
  executor({
    name: `Ship for ${shippingCents}`,
    needs: [BASKET],
    gives: [QUOTE],
    execute: (message) => message.set(QUOTE, { customerId: message.get(BASKET).customerId, shippingCents }),
  });

/** The partition key is the customer, so each customer always gets the same offer. */
export const checkout = (freePercent: number) =>
  flow('checkout', { input: BASKET, partitionBy: (basket) => basket.customerId })
    .stage(
      'transform',
      variants(
        'shipping',
        variant('paid', 100 - freePercent, shipping(495)),
        variant('free', freePercent, shipping(0)),
      ),
    )
    .stage('route', publish(QUOTE, QUOTES, { headers: (message) => message.headers }));

export default checkout(20);
