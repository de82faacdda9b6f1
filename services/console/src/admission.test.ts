import { executor, flow, key } from '@vetro/core';
import { DEFAULT_TUNING as tuning } from '@vetro/runtime';
import { expect, it } from 'vitest';
import { z } from 'zod';
import { checkEdit } from './admission.js';

const JOB = key('job', z.object({ text: z.string() }));
const step = executor({ name: 'Step', execute() {} });
const jobs = flow('jobs', { input: JOB }).stage('answer', step).afterwards([JOB]).stage('later', step);
const original = Buffer.from('{"text":"old"}');
const edit = (stage) =>
  checkEdit(
    { flow: jobs.definition, tuning, startDependencies: async () => undefined },
    { id: 'j-1', stage, original, envelope: Buffer.alloc(0), resumes: true },
    Buffer.from('{"text":"new"}'),
  );

it('lets a failure be edited only before its message was answered', async () => {
  expect((await edit('answer')).id).toBe('j-1');
  await expect(edit('later')).rejects.toThrow('can only be replayed as it is');
});
