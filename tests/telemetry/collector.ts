import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';

const valuesOf = (attributes = []) =>
  Object.fromEntries(attributes.map(({ key, value }) => [key, Object.values(value)[0]]));

/** Takes OTLP over HTTP, and decodes the spans that come as JSON. With `answers` false it never replies. */
export async function startCollector() {
  const collector = { url: '', answers: true, requests: [], spans: [], close };
  const server = createServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    if (!body) return;
    collector.requests.push({ path: request.url, headers: request.headers, body });
    if (!collector.answers) return;
    const isJson = request.headers['content-type'] === 'application/json';
    for (const { resource, scopeSpans } of (isJson && JSON.parse(body.toString()).resourceSpans) || []) {
      const own = valuesOf(resource.attributes);
      for (const span of scopeSpans.flatMap(({ spans }) => spans))
        collector.spans.push({ ...span, resource: own, service: own['service.name'], tags: valuesOf(span.attributes) });
    }
    response.end(isJson ? '{}' : '');
  });
  function close() {
    server.close();
    server.closeAllConnections();
  }
  await once(server.listen(0, '127.0.0.1'), 'listening');
  collector.url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return collector;
}
