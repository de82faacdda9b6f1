import { expect, it } from 'vitest';
import { ROOT, runCommand } from '../support/command.js';

it('the authors example answers from two services in turn', async () => {
  const { code, stdout, stderr } = await runCommand(['authors'], {
    script: `${ROOT}scripts/example.js`,
    timeoutMs: 170_000,
  });
  expect(code, stderr).toBe(0);
  expect(stdout.split('\n').filter((line) => line.startsWith('GET'))).toEqual([
    'GET /authors/Jane%20Austen -> 200 {"id":1,"name":"Jane Austen","books":[{"title":"Pride and Prejudice","year":1813},{"title":"Emma","year":1815}]}',
    'GET /authors/Socrates -> 200 {"id":2,"name":"Socrates","books":[]}',
    'GET /authors/Nobody -> 404 {"error":"No such author"}',
  ]);
}, 180_000);
