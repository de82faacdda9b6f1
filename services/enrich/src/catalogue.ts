import type { Customer, Product } from '@vetro/orders';
import { lookup } from 'vetro';

/** A change to the catalogue must be in force within five seconds. */
const cache = { ttlMs: 3000, maxEntries: 50_000 };

export const customers = lookup('customers', {
  cache,
  async load(ids: string[], { sql }) {
    const { rows } = await sql.query<Customer>('select id, name, tier from customers where id = any($1)', [ids]);
    return new Map(rows.map((customer) => [customer.id, customer]));
  },
});

export const products = lookup('products', {
  cache,
  async load(ids: string[], { sql }) {
    const { rows } = await sql.query<Product>(
      'select id, name, price::numeric(14, 2) from products where id = any($1)',
      [ids],
    );
    return new Map(rows.map((product) => [product.id, product]));
  },
});
