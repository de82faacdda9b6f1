import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { gateway, start } from 'vetro';
import authors from './flow.js';
import { authorService, bookService } from './library.js';

const folder = await mkdtemp(join(tmpdir(), 'vetro-authors-'));
const running = await start(authors, {
  services: [gateway],
  env: {
    AUTHORS_URL: authorService.url,
    BOOKS_URL: bookService.url,
    VETRO_DATA_DIR: folder,
    PORT: '0',
    LOG_LEVEL: 'warn',
  },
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
  await rm(folder, { recursive: true });
}
