import { z } from 'vetro';

/** An exact amount, as on the wire: digits, a point and two decimals. */
export const Money = z.string().regex(/^\d+\.\d\d$/);

// Whole cents in a bigint are exact at any size, and far cheaper than a decimal library on this hot path.
export function toCents(money: string): bigint {
  return BigInt(money.slice(0, -3) + money.slice(-2));
}

export function toMoney(cents: bigint): string {
  const digits = cents.toString().padStart(3, '0');
  return `${digits.slice(0, -2)}.${digits.slice(-2)}`;
}

/** Rounds once, half up, to cents. */
export function percentOf(money: string, percent: bigint): string {
  return toMoney((toCents(money) * percent + 50n) / 100n);
}
