import { join } from 'node:path';
import { scratchIn } from './java.js';
import { cachedJars } from './maven.js';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

const VERSION = '3.5.1';

async function zipkinJar(): Promise<string> {
  const artifact = `-Dartifact=io.zipkin:zipkin-server:${VERSION}:jar:exec`;
  return join(await cachedJars(`zipkin-${VERSION}`, 'dependency:copy', artifact), `zipkin-server-${VERSION}-exec.jar`);
}

/** It keeps its spans in memory. */
export async function startZipkin(): Promise<PrivateServer> {
  const program = requireProgram('java');
  const jar = await zipkinJar();
  const folder = await makeFolder('zipkin');
  const port = await freePort();
  const listener = ['ip=127.0.0.1', `port=${port}`, 'protocols[0]=http'].map((one) => `--armeria.ports[0].${one}`);
  return startServer({
    url: `http://127.0.0.1:${port}`,
    folder,
    program,
    args: ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx256m', scratchIn(folder), '-jar', jar, ...listener],
    ready: /Serving HTTP at/,
  });
}
