import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cp, mkdtemp, readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { reasonOf } from '@vetro/core';

export interface Manifest {
  readonly files: readonly string[];
  readonly engines: object;
  readonly devDependencies: Readonly<Record<string, string>>;
}

export async function readManifest(root: string): Promise<Manifest> {
  return JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));
}

/** Packs the package at `root`, be it a clone or an installed copy, as it is now. */
export async function packSelf(root: string): Promise<{ name: string; bytes: Buffer }> {
  const folder = await mkdtemp(join(tmpdir(), 'vetro-pack-'));
  try {
    const manifest = await readManifest(root);
    for (const name of [...manifest.files, 'LICENSE', 'README.md'].filter((one) => existsSync(join(root, one))))
      await cp(join(root, name), join(folder, name), { recursive: true, dereference: true });
    // npm would run the build, whose sources an installed copy lacks.
    const built = { ...manifest, scripts: undefined, workspaces: undefined, packageManager: undefined };
    await writeFile(join(folder, 'package.json'), JSON.stringify(built, null, 2));
    // What `npm run` hands down would point this npm at another project.
    const env = Object.fromEntries(Object.entries(process.env).filter(([name]) => !/^npm_/i.test(name)));
    const shell = process.platform === 'win32';
    await promisify(execFile)('npm', ['pack', '--loglevel=error'], { cwd: folder, env, shell }).catch((cause) => {
      throw new Error(
        `Cannot pack Vetro with npm: ${cause.code === 'ENOENT' ? 'it is not on the PATH' : reasonOf(cause)}`,
      );
    });
    const name = (await readdir(folder)).find((one) => one.endsWith('.tgz')) as string;
    return { name, bytes: await readFile(join(folder, name)) };
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}
