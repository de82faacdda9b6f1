import { expect, it } from 'vitest';
import { strategies } from './strategies.js';
import { strategyContext } from './strategy.js';

const context = strategyContext({ message: { id: 'm', headers: { h: '1' } }, size: 1 });
const fold = (strategy, ...values) => values.reduce((previous, next) => strategy(previous, next, context), undefined);

it('keeps, lists and joins', () => {
  expect(fold(strategies.latest(), 1, 2)).toBe(2);
  expect(fold(strategies.original(), 0, 2)).toBe(0);
  expect(fold(strategies.list(), [1], null)).toEqual([[1], null]);
  expect(fold(strategies.messages(), 'b')).toEqual([{ id: 'm', headers: { h: '1' }, body: 'b' }]);
  expect(fold(strategies.joined('-'), '', 2)).toBe('-2');
});

it('sums exactly', () => {
  expect(fold(strategies.sum(), 0.1, 0.2)).toBe(0.3);
  expect(fold(strategies.sum(), '1.50', '2.5')).toBe('4.00');
  expect(fold(strategies.sum(), 2n ** 60n, 1n)).toBe(2n ** 60n + 1n);
  expect(() => fold(strategies.sum(), 'ten')).toThrow('Cannot add "ten"');
});

it('skips a method where a value is missing, unless told otherwise', () => {
  const target = {
    mark: '&',
    pair(previous, next) {
      return `${previous}${this.mark}${next}`;
    },
  };
  expect(fold(strategies.fromMethod(target, 'pair'), 'a', null, 'b')).toBe('a&b');
  expect(fold(strategies.fromMethod(target, 'pair', { allowMissing: true }), 'a')).toBe('undefined&a');
});
