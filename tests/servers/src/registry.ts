import { join } from 'node:path';
import { cachedFolder } from './cached-folder.js';
import { scratchIn } from './java.js';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

const VERSION = '2.3.1.Final';
const NAME = `apicurio-registry-app-${VERSION}`;

async function registryJar(): Promise<string> {
  const artifact = `-Dartifact=io.apicurio:apicurio-registry-app:${VERSION}:tar.gz:all`;
  const folder = await cachedFolder(NAME, (draft) => [
    ['mvn', '-q', '-B', 'dependency:copy', artifact, `-DoutputDirectory=${draft}`],
    ['tar', '-xzf', `${NAME}-all.tar.gz`],
    ['rm', `${NAME}-all.tar.gz`],
  ]);
  return join(folder, `${NAME}-runner.jar`);
}

/** Starts Apicurio Registry, which keeps its schemas in memory. The URL is that of its Confluent-compatible API. */
export async function startRegistry(): Promise<PrivateServer> {
  const program = requireProgram('java');
  const jar = await registryJar();
  const folder = await makeFolder('registry');
  const port = await freePort();
  const listener = ['-Dquarkus.http.host=127.0.0.1', `-Dquarkus.http.port=${port}`];
  return startServer({
    url: `http://127.0.0.1:${port}/apis/ccompat/v6`,
    folder,
    program,
    args: ['-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC', '-Xmx512m', scratchIn(folder), ...listener, '-jar', jar],
    ready: /Listening on: /,
  });
}
