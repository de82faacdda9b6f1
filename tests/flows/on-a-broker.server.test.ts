import { randomUUID } from 'node:crypto';
import { describeWith } from '@vetro/test-servers';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { createDeployment } from '../fleet/deployment.js';
import { notesFlow } from './notes.js';
import { post, project, SLOW_MS } from './project.js';

const FIRST =
  ".stage('first', mark(label), executor({ name: 'Check', execute: (m) => label === 'strict' && m.reject('no', 'Not now') }))";

for (const broker of ['rabbitmq', 'kafka']) {
  describeWith(['postgres', 'redis', broker], `reloading and the console on ${broker}`, (urls) => {
    const env = {};
    let deployment;
    let worker;
    afterAll(() => deployment?.remove());
    const { save, start } = project(env);
    const setLabel = (label) => save('flow.ts', notesFlow(FIRST, `const label: string = '${label}';`));
    const api = (path) => `${worker.url}/console/api/flows/notes/${path}`;
    const read = async (path) => (await fetch(api(path))).json();
    const act = async (path, body) => expect((await post(api(path), body)).status).toBe(200);
    const saved = async () => (await deployment.sql.query('select id, path from notes order by id')).rows;

    beforeAll(async () => {
      const servers = { ...urls, broker: urls[broker] };
      deployment = await createDeployment(servers, { flow: 'notes', stages: ['first', 'save'], outputs: [] });
      Object.assign(env, deployment.env);
      setLabel('strict');
      worker = await start('run --flow flow.ts');
    }, SLOW_MS);

    it('replays a rejection through mended code, and holds it at a paused stage', { timeout: SLOW_MS }, async () => {
      expect((await post(`${worker.url}/api/notes`, { id: 'a' })).status).toBe(422);
      await act('pause', { once: randomUUID(), stage: 'save', reason: 'stocktaking' });
      await worker.until('it paused', () => worker.output.includes('stocktaking'));
      setLabel('mended');
      await worker.until('it reloaded', () => worker.output.includes('Reloaded'));

      const { ref, version } = await read(`failure?ref=${(await read('journey?id=a')).failures[0].ref}`);
      await act('settle', { ref, version, action: 'replay' });
      await worker.until('it waited', async () => (await read('overview')).stages[1].backlog === 1);
      expect(await saved()).toEqual([]);

      await act('resume', { once: randomUUID(), stage: 'save' });
      expect(await post(`${worker.url}/api/notes`, { id: 'b' })).toEqual({ status: 201, body: ['mended'] });
      await worker.until('both were saved', async () => (await saved()).length >= 2);
      expect(await saved()).toEqual([
        { id: 'a', path: 'mended' },
        { id: 'b', path: 'mended' },
      ]);
      expect((await worker.stop()).code).toBe(0);
    });
  });
}
