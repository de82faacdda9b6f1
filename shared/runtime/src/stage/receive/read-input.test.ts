import { encodeEnvelope, flow, key } from '@vetro/core';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { DEFAULT_TUNING } from '../../tuning.js';
import { SUBMISSION_HEADER } from './input-marks.js';
import { enter } from './read-input.js';

const { definition } = flow('lists', { input: key('list', z.array(z.object({ n: z.number() }))) });
const post = (body: unknown, headers = {}) =>
  enter(definition, { body: Buffer.from(JSON.stringify(body)), headers, id: 'x' }, DEFAULT_TUNING, 0);

describe('the entrance', () => {
  it('refuses huge headers without carrying them, and still answers the caller', () => {
    const { envelope, rejection } = post([], { note: 'x'.repeat(70_000), [SUBMISSION_HEADER]: 's1' });
    expect(rejection).toMatchObject({ code: 'too_large', message: expect.stringContaining('headers') });
    expect(envelope.marks.submission).toBe('s1');
    expect(encodeEnvelope(envelope).length).toBeLessThan(200);
    expect(post([], { note: 'x'.repeat(60_000) }).rejection).toBeUndefined();
  });

  it('names every bad field of a list, up to a thousand', () => {
    expect(post(Array(999).fill({})).rejection?.fields).toHaveLength(999);
    const fields = post([{ n: 1 }, ...Array(300_000).fill({})]).rejection?.fields;
    expect([fields.length, fields[0].path, fields.at(-1).message]).toEqual([1001, '[1].n', 'the rest was not checked']);
    expect(post(Array(100_000).fill({ n: 1 })).rejection).toBeUndefined();
  });
});
