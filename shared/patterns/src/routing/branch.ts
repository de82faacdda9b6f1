import type { Executor, GivesOf, Key } from '@vetro/core';
import { outerNeeds } from '../inner-keys.js';

/** A step after which nothing runs, so a branch that has it need give no key. */
export interface FinalStep extends Executor<never, never> {
  readonly final: true;
}

/** One of several lists of steps, of which a message takes one. */
export interface Branch<Needs extends string = string, Gives extends string = string> {
  readonly label: string;
  /** @internal */
  readonly steps: readonly Executor[];
  readonly needs: readonly Key<Needs>[];
  /** Unset where no message comes back from it. */
  readonly gives: readonly Key<Gives>[] | undefined;
}

/** Plain `string`, which every name fits, where no message comes back. */
export type BranchGives<Steps extends readonly unknown[]> = [Extract<Steps[number], { final: true }>] extends [never]
  ? GivesOf<Steps[number]>
  : string;

export type NeededByAny<Branches extends readonly Branch[]> = Branches[number]['needs'][number]['name'];

export type GivenByAll<Branches, Common extends string = string> = Branches extends readonly [
  Branch<string, infer Gives>,
  ...infer Rest,
]
  ? GivenByAll<Rest, Common & Gives>
  : string extends Common
    ? never
    : Common;

/** `reads` are the keys that deciding on the branch needs. */
export function branchOf(label: string, steps: readonly Executor[], reads: readonly Key[] = []): Branch {
  // What is no step at all is reported by `branchProblems`.
  const present = steps.filter(Boolean);
  const needs = [...reads, ...outerNeeds(present)];
  const gives = present.flatMap((step) => step.gives ?? []);
  return { label, steps, needs, gives: present.some((step) => (step as FinalStep).final) ? undefined : gives };
}

export function branchProblems(name: string, branches: readonly Branch[]): string[] {
  return branches.flatMap(({ label, steps }, at) => [
    ...(branches.findIndex((other) => other.label === label) < at ? [`${name} has two branches named '${label}'`] : []),
    ...(steps.some((step) => typeof step?.execute !== 'function')
      ? [`${name}: '${label}' has a step that is not an executor (a class needs \`new\`)`]
      : []),
  ]);
}

const distinct = (keys: readonly Key[]): Key[] => [...new Map(keys.map((key) => [key.name, key])).values()];

/** What a step that takes one of these branches tells the flow about itself. It needs `reads` to choose. */
export function outlineOf(
  branches: readonly Branch[],
  reads: readonly Key[] = [],
): Pick<Executor, 'needs' | 'gives' | 'pattern'> {
  const returning = branches.flatMap(({ gives }) => (gives ? [gives] : []));
  const givenByAll = (key: Key): boolean => returning.every((gives) => gives.some(({ name }) => name === key.name));
  return {
    needs: distinct([...reads, ...branches.flatMap(({ needs }) => needs)]),
    gives: distinct(returning.flat().filter(givenByAll)),
    pattern: { branches: Object.fromEntries(branches.map(({ label, steps }) => [label, steps])) },
  };
}
