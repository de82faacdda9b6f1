import { execFile } from 'node:child_process';
import { cp, mkdir, readFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import { promisify } from 'node:util';
import { ROOT } from '../support/command.js';

const run = promisify(execFile);

async function linesOf(file: string): Promise<string[]> {
  return (await readFile(join(ROOT, file), 'utf8')).split('\n').filter((line) => /^[^#\s]/.test(line));
}

/** The globs that `.dockerignore` uses. Node 20's own matcher prints a warning. */
function patternOf(glob: string): RegExp {
  const pieces: Record<string, string> = { '**/': '(.*/)?', '*': '[^/]*', '.': '\\.' };
  return new RegExp(`^${glob.replace(/\*\*\/|[*.]/g, (piece) => pieces[piece] as string)}$`);
}

/** Follows the Dockerfile with this machine's Node, and with `root` standing for the root of each stage. */
export async function buildImage(root: string) {
  const ignored = (await linesOf('.dockerignore')).map(patternOf);
  const filter = (path: string): boolean => !ignored.some((pattern) => pattern.test(relative(ROOT, path)));
  const { PATH, HOME, TMPDIR } = process.env;
  const own = Object.entries(process.env).filter(([name]) =>
    /^npm_config_(registry|cache)$|proxy$|_CERTS$/i.test(name),
  );
  const env = { ...Object.fromEntries(own), PATH, HOME, TMPDIR, npm_config_prefer_offline: 'true' };
  const image = { folder: root, env: {} as Record<string, string>, user: 'root', entrypoint: [] as string[] };

  for (const line of await linesOf('deploy/Dockerfile')) {
    const [instruction, ...words] = line.split(' ');
    const rest = words.join(' ');
    if (instruction === 'WORKDIR') {
      image.folder = join(root, rest);
      await mkdir(image.folder);
    } else if (line === 'COPY . .') await cp(ROOT, image.folder, { recursive: true, filter });
    else if (instruction === 'COPY') await run('cp', ['-al', join(root, words[1]), join(image.folder, words[2])]);
    else if (instruction === 'RUN') await run('sh', ['-c', rest], { cwd: image.folder, env });
    else if (instruction === 'ENV') Object.assign(image.env, Object.fromEntries(words.map((pair) => pair.split('='))));
    else if (instruction === 'USER') image.user = rest;
    else if (instruction === 'ENTRYPOINT') image.entrypoint = JSON.parse(rest.replaceAll('"/', `"${root}/`));
    else if (!['FROM', 'EXPOSE', 'HEALTHCHECK', 'CMD'].includes(instruction)) throw new Error(`Cannot follow: ${line}`);
  }
  return image;
}
