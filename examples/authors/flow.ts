import { enrich, flow, httpApi, key, z } from 'vetro';

const Author = z.object({ id: z.number(), name: z.string() });
const Books = z.array(z.object({ title: z.string(), year: z.number() }));

const SEARCH = key('search', z.object({ name: z.string() }));
const AUTHOR = key('author', Author);
const BIBLIOGRAPHY = key('bibliography', Author.extend({ books: Books }));

const authorByName = httpApi('authors', { url: ({ env }) => env.AUTHORS_URL }).get('/authors/:name', {
  schema: Author,
  on: { 404: ({ end }) => end({ error: 'No such author' }, { status: 404 }) },
});

const booksByAuthor = httpApi('books', { url: ({ env }) => env.BOOKS_URL }).get('/books', {
  query: (author: { id: number }) => ({ authorId: author.id }),
  schema: Books,
  on: { 404: () => [] },
});

export default flow('authors', {
  input: SEARCH,
  output: BIBLIOGRAPHY,
  routes: [{ method: 'GET', path: '/authors/:name' }],
}).stage(
  'enrich',
  enrich(authorByName, { from: SEARCH, into: AUTHOR }),
  enrich(booksByAuthor, { from: AUTHOR, into: BIBLIOGRAPHY, strategy: (author, books) => ({ ...author, books }) }),
);
