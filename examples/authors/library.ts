import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';

/** A REST service on a free local port, which answers these paths and 404 to the rest. */
async function restService(answers: Record<string, unknown>): Promise<{ url: string; close(): void }> {
  const server = createServer((request, response) => {
    const answer = answers[request.url ?? ''];
    response.writeHead(answer ? 200 : 404, { 'content-type': 'application/json' });
    response.end(JSON.stringify(answer ?? { error: 'not found' }));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, close: () => void server.close() };
}

export const authorService = await restService({
  '/authors/Jane%20Austen': { id: 1, name: 'Jane Austen' },
  '/authors/Socrates': { id: 2, name: 'Socrates' },
});

export const bookService = await restService({
  '/books?authorId=1': [
    { title: 'Pride and Prejudice', year: 1813 },
    { title: 'Emma', year: 1815 },
  ],
});
