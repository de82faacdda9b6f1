import { createRequire } from 'node:module';
import { join } from 'node:path';
import { cachedFolder } from './cached-folder.js';

const VERSION = '1.10.1';

/**
 * A `require` that finds Confluent's Schema Registry client and its dependencies. They take 170 MB, so they are
 * installed in the user's cache on first use, and not by every `npm ci`.
 */
export async function requireConfluent(): Promise<NodeJS.Require> {
  const flags = ['--ignore-scripts', '--no-audit', '--no-fund', '--prefer-offline'];
  const folder = await cachedFolder(`confluent-schemaregistry-${VERSION}`, (draft) => [
    ['npm', 'install', `--prefix=${draft}`, ...flags, `@confluentinc/schemaregistry@${VERSION}`],
  ]);
  return createRequire(join(folder, 'package.json'));
}
