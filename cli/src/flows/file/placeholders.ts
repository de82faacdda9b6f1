import type { Environment } from '@vetro/runtime';
import type { Problems, Text } from './tree.js';

/** `{{name}}` or `{{name:default}}`. Camel's `env:` before the name is taken too. */
export const PLACEHOLDER = /\{\{ *(?:env:)?([\w.-]+) *(?::([^{}\n]*))?\}\}/g;

const variableOf = (name: string): string => name.toUpperCase().replace(/[.-]/g, '_');

/** A value with its placeholders filled. The file is parsed first, so a variable can never add to its structure. */
export function fill({ at, text }: Text, env: Environment, problems: Problems): string | undefined {
  const read = (name: string): string | undefined => (Object.hasOwn(env, name) && env[name]?.trim()) || undefined;
  let isComplete = true;
  const filled = text.replace(PLACEHOLDER, (whole, name: string, fallback: string | undefined) => {
    const value = read(name) ?? read(variableOf(name)) ?? fallback;
    if (value !== undefined) return value;
    problems.add(at, `${whole} has no value. Set ${variableOf(name)}, or give a default: {{${name}:value}}`);
    isComplete = false;
    return whole;
  });
  return isComplete ? filled.trim() : undefined;
}
