import Big from 'big.js';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { percentOf, toCents, toMoney } from './money.js';

const cents = fc.oneof(fc.bigInt(0n, 2000n), fc.bigInt(0n, 10n ** 30n));

it('writes and reads any amount exactly', () => {
  fc.assert(
    fc.property(
      cents,
      (amount) =>
        toMoney(amount) === new Big(String(amount)).div(100).toFixed(2) && toCents(toMoney(amount)) === amount,
    ),
  );
});

it('rounds once, half up, as decimal arithmetic does', () => {
  expect([percentOf('0.05', 90n), percentOf('0.10', 85n), percentOf('39.98', 85n)]).toEqual(['0.05', '0.09', '33.98']);
  fc.assert(
    fc.property(
      cents.map(toMoney),
      fc.constantFrom(85n, 90n, 100n),
      (money, percent) =>
        percentOf(money, percent) === new Big(money).times(String(percent)).div(100).toFixed(2, Big.roundHalfUp),
    ),
  );
});
