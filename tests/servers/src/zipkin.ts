import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

const VERSION = '3.5.1';
const JAR = `zipkin-server-${VERSION}-exec.jar`;

/** Maven fetches it once into the user's cache. */
async function zipkinJar(): Promise<string> {
  const folder = join(process.env.XDG_CACHE_HOME ?? join(homedir(), '.cache'), 'vetro', `zipkin-${VERSION}`);
  if (!existsSync(join(folder, JAR))) {
    await mkdir(folder, { recursive: true });
    const draft = await mkdtemp(`${folder}.`);
    const artifact = `-Dartifact=io.zipkin:zipkin-server:${VERSION}:jar:exec`;
    try {
      await promisify(execFile)('mvn', ['-q', '-B', 'dependency:copy', artifact, `-DoutputDirectory=${draft}`], {
        cwd: draft,
      });
      await rename(join(draft, JAR), join(folder, JAR));
    } finally {
      await rm(draft, { recursive: true, force: true });
    }
  }
  return join(folder, JAR);
}

/** It keeps its spans in memory. */
export async function startZipkin(): Promise<PrivateServer> {
  const program = requireProgram('java');
  const jar = await zipkinJar();
  const port = await freePort();
  const listener = ['ip=127.0.0.1', `port=${port}`, 'protocols[0]=http'].map((one) => `--armeria.ports[0].${one}`);
  return startServer({
    url: `http://127.0.0.1:${port}`,
    folder: await makeFolder('zipkin'),
    program,
    args: ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx256m', '-jar', jar, ...listener],
    ready: /Serving HTTP at/,
  });
}
