import { expect, it } from 'vitest';
import { showProgress } from './progress.js';

function written(isTTY, sizeBytes) {
  const parts = [];
  const terminal = { isTTY, columns: 80, write: (text) => parts.push(text) };
  const progress = showProgress({ sizeBytes, readBytes: sizeBytes / 4 }, () => '7 orders', terminal);
  progress.note('a note');
  progress.end();
  return parts.join('');
}

it('draws a bar only for a large file on a terminal, and leaves none behind', () => {
  expect(written(true, 8e6)).toBe('\r\x1b[K[######------------------]  25%  7 orders\r\x1b[Ka note\n\r\x1b[K');
  expect(written(true, 800)).toBe('a note\n');
  expect(written(false, 8e6)).toBe('a note\n');
});
