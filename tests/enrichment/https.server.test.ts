import { once } from 'node:events';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { createServer } from 'node:https';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describeWithProgram, makeCertificates } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

// In a process of its own, since Node reads NODE_EXTRA_CA_CERTS only as it starts.
const CALLER = `
  import { enrich, flow, httpApi, key, z } from 'vetro';
  const TEXT = key('text', z.string());
  const api = httpApi('shop', { url: ({ env }) => env.SHOP_URL, retry: { attempts: 1 }, redirects: 'any' });
  const calls = flow('calls', { input: TEXT }).stage('enrich', enrich(api.get('/:path'), { from: TEXT }));
  for (const path of process.argv.slice(1)) console.log(await calls(path).then((message) => message.get(TEXT), String));`;

describeWithProgram('openssl', 'enrichment over HTTPS', () => {
  let folder;
  let server;
  let authority;
  let seen;

  beforeAll(async () => {
    folder = await mkdtemp(join(tmpdir(), 'vetro-https-'));
    const { ca, serverCert, serverKey } = await makeCertificates(folder, 'nobody');
    authority = ca;
    server = createServer({ cert: await readFile(serverCert), key: await readFile(serverKey) }, (request, response) => {
      seen.push(request.url);
      if (request.url === '/away') response.writeHead(302, { location: `http://${request.headers.host}/stock` });
      response.end('"in stock"');
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
  });
  afterAll(async () => {
    server.close();
    await rm(folder, { recursive: true });
  });

  async function call(paths, env = {}) {
    seen = [];
    const { stdout, stderr } = await runCommand(['-e', CALLER, ...paths], {
      script: '--input-type=module',
      cwd: ROOT,
      env: { SHOP_URL: `https://127.0.0.1:${server.address().port}`, ...env },
    });
    expect(stderr).toBe('');
    return stdout.trim().split('\n');
  }

  it('trusts the authority in NODE_EXTRA_CA_CERTS, and follows no redirect to HTTP', async () => {
    expect(await call(['stock', 'away'], { NODE_EXTRA_CA_CERTS: authority })).toEqual([
      'in stock',
      'HttpFailure: GET /:path of shop was redirected to a less safe protocol',
    ]);
    expect(seen).toEqual(['/stock', '/away']);
  });

  it('sends nothing to a server that it does not trust, and counts that as an outage', async () => {
    expect(await call(['stock'])).toEqual([expect.stringMatching(/^Outage: .*could not connect \(UNABLE_TO_VERIFY/)]);
    expect(seen).toEqual([]);
  });
});
