import { z } from 'zod';

export function whole(least: number) {
  const error = `must be a whole number from ${least}`;
  return z.number(error).int(error).min(least, error);
}

export const oneOf = <const Choices extends readonly string[]>(...choices: Choices) =>
  z.enum(choices, `must be one of ${choices.join(', ')}`);

export const name = z.string().regex(/^[A-Za-z0-9][\w.-]{0,99}$/, 'takes 1 to 100 ASCII letters, digits and _ . -');
export const text = z.string().min(1, 'must not be empty');
export const path = z.string().regex(/^[^.\s]+(\.[^.\s]+)*$/, 'must be a property path, such as customer.id');
