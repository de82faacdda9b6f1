import {
  type Context,
  checkOptions,
  type Dependency,
  type Executor,
  type Key,
  type Message,
  OPTIONAL,
  only,
  type PatternTraits,
} from '@vetro/core';

/** Answers one request. `undefined` means that there is nothing. */
export type Ask<Request, Reply> = (request: Request, context: Context, message: Message) => Reply | Promise<Reply>;

/** Something that `enrich` can ask. It is a dependency, so a test can `swap` it for a function. */
export interface Resource<Request = never, Reply = unknown> extends Dependency<Ask<Request, Reply>> {
  /** @internal The steps that it runs, so that the runtime finds their dependencies and destinations. */
  readonly branches?: Readonly<Record<string, readonly Executor[]>>;
  /** @internal Keys that it reads from the message itself. */
  readonly needs?: readonly Key[];
  /** @internal */
  readonly tables?: readonly NonNullable<PatternTraits['migrations']>[];
}

const OPTIONS = only({ uses: OPTIONAL.uses });

/**
 * Names a function as a resource, which lets it have dependencies and be swapped in a test.
 *
 * @example
 * const rates = resource('rates', (currency: string, { use }) => use(RATES).get(currency), { uses: [RATES] });
 */
export function resource<Request, Reply>(
  name: string,
  ask: Ask<Request, Reply>,
  options: { readonly uses?: readonly Dependency[] } = {},
): Resource<Request, Reply> {
  checkOptions(name, OPTIONS, options);
  return { name, uses: options.uses ?? [], start: () => ask };
}

/** What a step that asks this resource tells the runtime. */
export function traitsOf({ branches = {}, tables = [] }: Pick<Resource, 'branches' | 'tables'>): PatternTraits {
  const [migrations, ...more] = new Map(tables.map((set) => [set.owner, set])).values();
  // A step has room for one set of migrations, so further ones ride on steps that never run.
  const carriers = more.map((set): Executor => ({ name: set.owner, execute() {}, pattern: { migrations: set } }));
  return { branches: { ...branches, ...(more.length > 0 && { tables: carriers }) }, ...(migrations && { migrations }) };
}
