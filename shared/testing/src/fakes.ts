import type { Context, Dependency, Executor, FlowDefinition, Lookup, Swap } from '@vetro/core';
import type { LookupSwap } from './types.js';

/** A swap that records how it is used. */
export interface Fake<Value> extends Swap {
  /** Oldest first, those that failed too. */
  readonly calls: readonly { readonly method: keyof Value; readonly args: readonly unknown[] }[];
  /** Makes the next calls throw, in place of running. `Infinity` lasts until `recover`. */
  fail(error: unknown, times?: number): void;
  recover(): void;
}

/**
 * Stands in for a dependency that is an object. Give only the methods that the test needs.
 *
 * @example
 * const mailer = fake(MAILER, { send: async () => {} });
 * const kit = await testFlow(welcome, { swaps: [mailer] });
 * mailer.fail(new Error('mailbox full'), 2);
 */
export function fake<Value extends object>(dependency: Dependency<Value>, parts: NoInfer<Partial<Value>>): Fake<Value> {
  const calls: { method: keyof Value; args: unknown[] }[] = [];
  let failing: { error: unknown; times: number } | undefined;
  const value = new Proxy(
    {},
    {
      get(_, name) {
        const part: unknown = Reflect.get(parts, name);
        if (!(name in parts) && typeof name === 'string' && name !== 'then' && name !== 'toJSON')
          throw new Error(`The fake of '${dependency.name}' was given no '${name}'`);
        if (typeof part !== 'function') return part;
        return (...args: unknown[]): unknown => {
          calls.push({ method: name as keyof Value, args });
          if (!failing || failing.times-- <= 0) return part.apply(parts, args);
          if (part.constructor.name === 'AsyncFunction') return Promise.reject(failing.error);
          throw failing.error;
        };
      },
    },
  );
  return {
    dependency,
    value,
    calls,
    fail(error, times = 1) {
      failing = { error, times };
    },
    recover() {
      failing = undefined;
    },
  };
}

/** A lookup's stand-in. */
export interface FakeLookup<Id> extends LookupSwap {
  /** The ids of each load. */
  readonly loads: readonly (readonly Id[])[];
}

/**
 * Answers a lookup from entries or a function. Its batching and its cache still apply.
 *
 * @example
 * await testFlow(welcome, { swaps: [fakeLookup(names, [['u-1', 'Ada']])] });
 */
export function fakeLookup<Id, Value>(
  lookup: Lookup<Id, Value>,
  answers: NoInfer<Iterable<readonly [Id, Value]> | ((id: Id) => Value | undefined | Promise<Value | undefined>)>,
): FakeLookup<Id> {
  const entries = typeof answers === 'function' ? undefined : new Map(answers);
  const find = typeof answers === 'function' ? answers : (id: Id) => entries?.get(id);
  const loads: Id[][] = [];
  const replacement: Lookup<Id, Value> = {
    ...lookup,
    async load(ids) {
      loads.push(ids);
      const found = await Promise.all(ids.map(async (id) => [id, await find(id)] as const));
      return new Map(found.filter((entry): entry is [Id, Awaited<Value>] => entry[1] !== undefined));
    },
  };
  return { lookup, replacement, loads };
}

/** The flow with each executor, however deep, given a context that looks up in the replacements. */
export function withLookups(flow: FlowDefinition, swaps: readonly LookupSwap[]): FlowDefinition {
  if (swaps.length === 0) return flow;
  const replacements = new Map(swaps.map(({ lookup, replacement }) => [lookup, replacement]));
  const redirect = (context: Context): Context => {
    const lookup = (source: Lookup, id: unknown): unknown => context.lookup(replacements.get(source) ?? source, id);
    const run: Context['run'] = (steps, message, options) => context.run(steps.map(wrap), message, options);
    return Object.create(context, { lookup: { value: lookup }, run: { value: run } });
  };
  const wrap = (step: Executor): Executor => {
    const { name, needs, gives, uses, publishes, once, pattern } = step;
    return {
      ...step,
      ...{ name, needs, gives, uses, publishes, once, pattern },
      isInterested: (message) => step.isInterested?.(message) ?? true,
      execute: (message, context) => step.execute(message, redirect(context)),
    };
  };
  return { ...flow, stages: flow.stages.map((stage) => ({ ...stage, steps: stage.steps.map(wrap) })) };
}
