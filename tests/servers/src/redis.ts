import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

/** It saves nothing, so it comes back empty from `stop` and `kill`. */
export async function startRedis(...settings: string[]): Promise<PrivateServer> {
  const program = requireProgram('redis-server');
  const port = await freePort();
  return startServer({
    url: `redis://127.0.0.1:${port}`,
    folder: await makeFolder('redis'),
    program,
    args: ['--port', String(port), '--bind', '127.0.0.1', '--save', '', ...settings],
    ready: /ready to accept connections/i,
  });
}
