import { execFile } from 'node:child_process';
import { chown } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

const NOBODY = { uid: 65534, gid: 65534 };

export async function startPostgres(): Promise<PrivateServer> {
  const initdb = requireProgram('initdb');
  const folder = await makeFolder('postgres');
  // Postgres refuses to run as root.
  const user = process.getuid?.() === 0 ? NOBODY : undefined;
  if (user) await chown(folder, user.uid, user.gid);
  const options = { ...user, cwd: folder, env: { PATH: process.env.PATH, LC_ALL: 'C' } };
  await promisify(execFile)(initdb, ['-D', folder, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '-N'], options);
  const port = await freePort();
  const settings = [`port=${port}`, 'listen_addresses=127.0.0.1', 'unix_socket_directories=', 'fsync=off'];
  return startServer({
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    folder,
    program: join(dirname(initdb), 'postgres'),
    args: ['-D', folder, ...[...settings, 'max_connections=200'].flatMap((setting) => ['-c', setting])],
    options,
    stopSignal: 'SIGINT',
    // SIGKILL would leave the backends running. This ends them all, and the next start recovers as after a crash.
    killSignal: 'SIGQUIT',
    ready: /ready to accept connections/,
  });
}
