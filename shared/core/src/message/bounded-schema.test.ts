import { expect, it } from 'vitest';
import { z } from 'zod';
import { boundedSchema } from './bounded-schema.js';

const many = (member) => Array.from({ length: 5000 }, () => member);
const keyed = (member, prefix = 'k') => Object.fromEntries(many(member).map((one, at) => [prefix + at, one]));
const Tree = z.object({
  weight: z.number().positive(),
  get children() {
    return z.array(Tree).default([]);
  },
});
const Positives = z.array(z.number().positive());

it.each([
  ['checks', z.object({ list: Positives.optional() }), { list: many(0) }],
  ['types', Positives, many('one')],
  ['lists in a list', z.array(Positives), many([0, 0, 0])],
  ["a record's values", z.record(z.string(), z.number()), keyed('one')],
  ["a record's keys", z.record(z.email(), z.number()), keyed(1)],
  ['other fields', z.object({}).catchall(z.number()), keyed('one')],
  ["a tuple's rest", z.tuple([z.number()], z.string()), many(1)],
  ['a recursive schema', Tree, { weight: 1, children: [{ weight: 1, children: many({ weight: 0 }) }] }],
  ['a lazy pipe', z.lazy(() => z.preprocess((value) => value, Positives)), many(0)],
  ['a choice', z.discriminatedUnion('is', [z.object({ is: z.literal(1), Positives })]), { is: 1, Positives: many(0) }],
  ['an intersection', z.object({ Positives }).and(z.object({})), { Positives: many(0) }],
])('stops listing the issues of %s', (_, schema, value) => {
  const all = schema.safeParse(value).error.issues;
  const { issues } = boundedSchema(schema).safeParse(value).error;
  expect(all.length).toBeGreaterThan(4000);
  expect(issues.length).toBeLessThan(1010);
  expect(issues.slice(0, 1000)).toEqual(all.slice(0, 1000));
  expect(issues.at(-1).message).toBe('the rest was not checked');
});

it.each([
  ['a union whose first choice fails', z.union([z.array(z.string()), z.array(z.number().transform(String))]), many(1)],
  ['a fallback', Positives.catch([1]), many(0)],
  ['defaults in a recursive schema', Tree, { weight: 1, children: many({ weight: 2, other: 3 }) }],
  ['any JSON', z.json(), { a: many({ b: [null] }) }],
  ['a few issues', z.strictObject({ a: Positives.max(2), b: z.set(z.date()) }), { a: [0, 1], b: new Set([1]), c: 1 }],
  ['a list that is too long', Positives.max(2), many(0)],
  [
    'records that share a value',
    z.record(z.string().startsWith('a'), z.number()).and(z.record(z.string().startsWith('b'), z.number())),
    { ...keyed(1, 'a'), ...keyed(2, 'b') },
  ],
])('gives what zod gives for %s', (_, schema, value) => {
  const outcome = ({ data, error }) => ({ data, issues: error?.issues });
  expect(outcome(boundedSchema(schema).safeParse(value))).toEqual(outcome(schema.safeParse(value)));
});

it("keeps a list's own check from members that were not parsed, and starts afresh with each value", () => {
  const Words = z.array(z.string().min(2)).refine((words) => words.every((word) => word.trim()));
  expect(boundedSchema(Words).safeParse([...many('a'), null]).success).toBe(false);
  expect(boundedSchema(Words).safeParse(many('ab')).success).toBe(true);
});
