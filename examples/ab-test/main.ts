import { testFlow } from 'vetro/testing';
import { checkout } from './flow.js';

const baskets = Array.from({ length: 500 }, (_, at) => ({ customerId: `c-${at}`, cents: 2000 + at }));

/** Sends each customer's basket twice, and returns those who got free shipping. */
async function run(freePercent: number): Promise<Set<string | undefined>> {
  const kit = await testFlow(checkout(freePercent));
  await kit.sendAll([...baskets, ...baskets]);
  const quotes = kit.published('quotes');
  const customersOn = (name: string): Set<string | undefined> =>
    new Set(quotes.filter(({ headers }) => headers['variant-shipping'] === name).map((quote) => quote.partitionKey));
  const [paid, free] = [customersOn('paid'), customersOn('free')];
  const both = [...free].filter((customer) => paid.has(customer));
  console.log(`At ${freePercent}%: ${paid.size} customers paid, ${free.size} free, ${both.length} saw both`);
  await kit.stop();
  return free;
}

const before = await run(20);
const after = await run(25);
console.log(`${[...before].filter((customer) => !after.has(customer)).length} lost free shipping when its weight rose`);
