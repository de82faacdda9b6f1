import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

/** Pools transactions for the database at the URL. `settings` are lines of pgbouncer.ini. */
export async function startPgBouncer(url: string, ...settings: string[]): Promise<PrivateServer> {
  const program = requireProgram('pgbouncer');
  const { hostname, port: serverPort, username, password, pathname } = new URL(url);
  const [folder, port] = await Promise.all([makeFolder('pgbouncer'), freePort()]);
  const login = `user=${decodeURIComponent(username)}${password && ` password='${decodeURIComponent(password)}'`}`;
  const lines = [
    '[databases]',
    `pooled = host=${hostname} port=${serverPort || 5432} dbname=${pathname.slice(1)} ${login}`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    // It refuses to run as root.
    ...(process.getuid?.() === 0 ? ['user = nobody'] : []),
    ...settings,
  ];
  await writeFile(join(folder, 'pgbouncer.ini'), `${lines.join('\n')}\n`);
  return startServer({
    url: `postgres://${username}@127.0.0.1:${port}/pooled`,
    folder,
    program,
    args: ['pgbouncer.ini'],
    ready: /process up/,
  });
}
