import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { withLock } from '../lock.js';
import { ROOT } from '../project.js';
import { turbo } from '../turbo.js';
import { replaceDist } from './replace-dist.js';

/**
 * Brings `dist` up to date. Turbo builds, or restores from its cache, in a staging folder.
 * @returns {Promise<boolean>} whether it worked
 */
export function build() {
  return withLock(join(ROOT, '.turbo/build.lock'), () => {
    const staging = join(ROOT, '.build');
    const clear = () => rmSync(staging, { recursive: true, force: true });
    clear();
    const built = turbo(['build:bundle', 'build:types']);
    if (built) replaceDist([join(staging, 'bundle'), join(staging, 'types')], join(ROOT, 'dist'));
    clear();
    return built;
  });
}
