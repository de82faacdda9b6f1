const PERCENT_PAID = { STANDARD: 100, PREMIUM: 90, VIP: 85 } as const;
const TIERS = ['STANDARD', 'PREMIUM', 'VIP'] as const;

export interface OrderRequest {
  readonly orderId: string;
  readonly customerId: string;
  readonly items: readonly { readonly productId: string; readonly quantity: number }[];
}

export interface Expected {
  readonly customerId: string;
  readonly cents: number;
  readonly total: string;
  readonly route: 'STANDARD' | 'PRIORITY' | 'APPROVAL_REQUIRED';
  readonly queue: 'standard' | 'priority' | 'approval';
}

export const money = (cents: number): string => `${Math.floor(cents / 100)}.${String(cents % 100).padStart(2, '0')}`;

/** A seeded catalogue and orders. What each must come to is worked out here, with none of the product's code. */
export class Workload {
  readonly customers: { id: string; name: string; tier: keyof typeof PERCENT_PAID }[];
  readonly products: { id: string; name: string; price: string }[];
  /** By order id. A long run deletes those that it has checked. */
  readonly expected = new Map<string, Expected>();
  private seed: number;
  private made = 0;

  constructor({ seed = 1, customers = 1000, products = 500 } = {}) {
    this.seed = seed;
    this.customers = Array.from({ length: customers }, (_, at) => ({
      id: `c-${at}`,
      name: `Customer ${at}`,
      tier: TIERS[at % 3] ?? 'VIP',
    }));
    this.products = Array.from({ length: products }, (_, at) => ({
      id: `p-${at}`,
      name: `Product ${at}`,
      price: money(1 + this.below(15_000)),
    }));
  }

  orders(count: number): OrderRequest[] {
    return Array.from({ length: count }, () => this.order());
  }

  private order(): OrderRequest {
    const customer = this.pick(this.customers);
    const lines = Array.from({ length: 1 + this.below(5) }, () => ({
      product: this.pick(this.products),
      quantity: 1 + this.below(4),
    }));
    const subtotal = lines.reduce(
      (sum, { product, quantity }) => sum + Number(product.price.replace('.', '')) * quantity,
      0,
    );
    const cents = Math.floor((subtotal * PERCENT_PAID[customer.tier] + 50) / 100);
    const queue = cents > 100_000 ? 'approval' : customer.tier === 'VIP' ? 'priority' : 'standard';
    const route = ({ approval: 'APPROVAL_REQUIRED', priority: 'PRIORITY', standard: 'STANDARD' } as const)[queue];
    const orderId = `o-${this.made++}`;
    this.expected.set(orderId, { customerId: customer.id, cents, total: money(cents), route, queue });
    return {
      orderId,
      customerId: customer.id,
      items: lines.map(({ product, quantity }) => ({ productId: product.id, quantity })),
    };
  }

  private pick<Item>(items: readonly Item[]): Item {
    return items[this.below(items.length)] as Item;
  }

  private below(limit: number): number {
    this.seed = (this.seed * 48_271) % 2_147_483_647;
    return this.seed % limit;
  }
}
