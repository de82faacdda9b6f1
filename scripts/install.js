import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from './build/index.js';
import { ROOT } from './project.js';

/** @returns {boolean} whether each package of the lock file is there, in its version */
function isInstalled() {
  /** @type {Record<string, { version?: string, optional?: boolean, devOptional?: boolean, link?: boolean }>} */
  const locked = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8')).packages;
  return Object.entries(locked).every(([folder, { version, optional, devOptional, link }]) => {
    if (!folder.includes('node_modules/')) return true;
    const manifest = join(ROOT, folder, 'package.json');
    if (!existsSync(manifest)) return optional || devOptional;
    return link || JSON.parse(readFileSync(manifest, 'utf8')).version === version;
  });
}

/** @returns {boolean} whether it worked */
function install() {
  console.error('Installing dependencies...');
  // No dependency needs its install script, and the build follows anyway.
  const args = [
    'install',
    '--no-save',
    '--include=dev',
    '--ignore-scripts',
    '--prefer-offline',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  const { npm_execpath: npm } = process.env;
  /** @type {import('node:child_process').SpawnSyncOptions} */
  const options = { cwd: ROOT, stdio: ['ignore', 2, 2] };
  const { status } = npm?.endsWith('npm-cli.js')
    ? spawnSync(process.execPath, [npm, ...args], options)
    : spawnSync('npm', args, { ...options, shell: process.platform === 'win32' });
  return status === 0;
}

/** Installs and builds whatever is missing or stale, or ends the process. */
export async function installAndBuild() {
  const [major = 0, minor = 0] = process.versions.node.split('.').map(Number);
  if (major < 20 || (major === 20 && minor < 19)) {
    console.error(`Vetro needs Node 20.19 or later, and this is ${process.versions.node}.`);
    process.exit(1);
  }
  if (!isInstalled() && !install()) process.exit(1);
  if (!existsSync(join(ROOT, 'dist'))) console.error('Building...');
  if (!(await build())) process.exit(1);
}
