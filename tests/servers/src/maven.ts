import { cachedFolder } from './cached-folder.js';

/** A folder of jars in the user's cache, which Maven fills with these arguments the first time. */
export function cachedJars(name: string, ...args: string[]): Promise<string> {
  return cachedFolder(name, (draft) => [['mvn', '-q', '-B', ...args, `-DoutputDirectory=${draft}`]]);
}
