/** A name without its case, spaces and punctuation, so that `Order ID`, `order_id` and `orderId` are one. */
export function plainName(name: string): string {
  return (
    name
      .normalize('NFKC')
      .toLowerCase()
      .replace(/[^\p{L}\p{M}\p{N}]/gu, '') || name
  );
}

/** Finds the known name that a name in a file stands for. */
export type NameMatcher = (name: string) => string | undefined;

export function nameMatcher(known: readonly string[]): NameMatcher {
  const exact = new Set(known);
  const plain = new Map(known.map((name) => [plainName(name), name]));
  return (name) => (exact.has(name) ? name : plain.get(plainName(name)));
}
