import { UsageError } from './errors.js';

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const isHeader = (value: unknown): boolean => typeof value === 'string' || value === undefined;

const TYPES = {
  anything: ['anything', () => true],
  boolean: ['true or false', (value) => typeof value === 'boolean'],
  string: ['text', (value) => typeof value === 'string'],
  list: ['a list', Array.isArray],
  function: ['a function', (value) => typeof value === 'function'],
  object: ['an object', isObject],
  headers: [
    'an object of texts',
    (value) =>
      isObject(value) &&
      !(Symbol.iterator in value) &&
      !(value instanceof Promise) &&
      Object.values(value).every(isHeader),
  ],
  status: ['from 200 to 599', (value) => Number.isInteger(value) && Number(value) >= 200 && Number(value) < 600],
} satisfies Record<string, [words: string, test: (value: unknown) => boolean]>;

/** The type of each option. */
export type OptionTypes<Options> = { readonly [Name in keyof Options]-?: keyof typeof TYPES };

/** For a function that may run once a message: it checks only names and types, and parses nothing. */
export function checkOptionTypes<Options>(owner: string, types: OptionTypes<Options>, options: Options): void {
  if (!isObject(options)) throw new UsageError(`${owner}: the options must be an object`);
  for (const name in options) {
    if (!Object.hasOwn(types, name)) throw new UsageError(`${owner}: there is no option '${name}'`);
    const [words, test] = TYPES[types[name]];
    if (options[name] !== undefined && !test(options[name])) throw new UsageError(`${owner}: ${name} must be ${words}`);
  }
}
