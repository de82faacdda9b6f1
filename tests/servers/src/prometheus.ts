import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { freePort } from './ports.js';
import { makeFolder, type PrivateServer, startServer } from './private-server.js';
import { requireProgram } from './programs.js';

export interface PrivatePrometheus extends PrivateServer {
  /** The series that an expression gives now. It throws for one that Prometheus refuses. */
  query(expression: string): Promise<{ labels: Record<string, string>; value: number }[]>;
}

interface QueryAnswer {
  readonly error?: string;
  readonly data: { readonly result: { metric: Record<string, string>; value: [number, string] }[] };
}

/** `config` is the content of a `prometheus.yml`. */
export async function startPrometheus(config: object): Promise<PrivatePrometheus> {
  const program = requireProgram('prometheus');
  const address = `127.0.0.1:${await freePort()}`;
  const folder = await makeFolder('prometheus');
  await writeFile(join(folder, 'prometheus.yml'), JSON.stringify(config));
  const server = await startServer({
    url: `http://${address}`,
    folder,
    program,
    args: ['--config.file=prometheus.yml', '--storage.tsdb.path=data', `--web.listen-address=${address}`],
    ready: /ready to receive web requests/,
  });
  return {
    ...server,
    async query(query) {
      const response = await fetch(`${server.url}/api/v1/query?${new URLSearchParams({ query })}`);
      const { error, data } = (await response.json()) as QueryAnswer;
      if (error) throw new Error(`Prometheus refuses ${query}: ${error}`);
      return data.result.map(({ metric, value }) => ({ labels: metric, value: Number(value[1]) }));
    },
  };
}
