import { isKey, type Key, UsageError } from '@vetro/core';
import { type ZodType, z } from 'zod';

/** The kinds of option that the patterns here take, each with the words for a wrong one. */
export const RULES = {
  flag: z.boolean('must be true or false').optional(),
  call: z.custom((value) => typeof value === 'function', 'must be a function'),
  key: z.custom<Key>(isKey, 'must be a key'),
  text: z.string('must be text').min(1, 'must not be empty').optional(),
  list: z.array(z.unknown(), 'must be a list'),
  whole(least: number) {
    const words = `must be a whole number, at least ${least}`;
    return z.int(words).min(least, words).optional();
  },
};

/** Refuses unknown, wrong and contradictory options all at once, for flows that no compiler has seen. */
export function checkOptions(
  step: string,
  schema: ZodType,
  options: unknown,
  contradictions: readonly (string | false | undefined)[] = [],
): void {
  const wrong = (schema.safeParse(options).error?.issues ?? []).flatMap((issue) =>
    issue.code === 'unrecognized_keys'
      ? issue.keys.map((name) => `there is no option '${[...issue.path, name].join('.')}'`)
      : `${issue.path.join('.')} ${issue.message}`,
  );
  const problems = [...wrong, ...contradictions.filter(Boolean)].map((problem) => `${step}: ${problem}`);
  if (problems.length > 0) throw new UsageError(problems);
}
