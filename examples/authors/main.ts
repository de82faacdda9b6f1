import { gateway, start } from 'vetro';
import { createSandbox } from '../sandbox.js';
import authors from './flow.js';
import { authorService, bookService } from './library.js';

const sandbox = await createSandbox();
const running = await start(authors, {
  services: [gateway],
  env: { ...sandbox.env, AUTHORS_URL: authorService.url, BOOKS_URL: bookService.url },
});

try {
  for (const name of ['Jane Austen', 'Socrates', 'Nobody']) {
    const path = `/authors/${encodeURIComponent(name)}`;
    const response = await fetch(running.url + path);
    console.log(`GET ${path} -> ${response.status} ${await response.text()}`);
  }
} finally {
  await running.stop();
  authorService.close();
  bookService.close();
  await sandbox.remove();
}
