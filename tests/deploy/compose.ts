import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { ROOT } from '../support/command.js';

/** The services as Compose itself resolves them, which it does only for files that fit its schema. */
export async function composeServices(...overrides: string[]) {
  const files = ['docker-compose.yml', ...overrides].flatMap((file) => ['-f', file]);
  const env = { PATH: process.env.PATH, HOME: process.env.HOME };
  const { stdout } = await promisify(execFile)('docker-compose', [...files, 'config'], { cwd: ROOT, env });
  const { services } = parse(stdout);
  const workers = Object.entries(services).filter(([, service]) => service.build);
  return { services, workers: workers.map(([name, service]) => ({ name, ...service })) };
}
