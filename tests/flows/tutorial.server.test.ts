import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { createDatabase, describeWith, describeWithProgram, uniquePrefix } from '@vetro/test-servers';
import { connect } from 'amqplib';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { ROOT } from '../support/command.js';
import { post, project, SLOW_MS } from './project.js';

const QUEUES = ['incoming', 'alerts', 'rejected', 'dead', 'stage.validate', 'stage.transform', 'stage.operate'];
const tutorial = readFileSync(join(ROOT, 'docs/tutorial.md'), 'utf8');
const blocks = (language) =>
  [...tutorial.matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(([, code]) => code);

describeWithProgram('npm', 'the tutorial', () => {
  const { folder, save, run, start } = project();
  const cwd = join(folder, 'weather');
  const installed = { cwd, script: join(cwd, 'node_modules/vetro/dist/cli.js') };
  const env = Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_|VITEST|NODE_ENV$)/.test(name)),
  );
  const npm = (line) => promisify(execFile)('npm', line.split(' '), { cwd, env: { ...env, NO_COLOR: '1' } });
  const reading = (readingId, fahrenheit = 104) => ({ readingId, station: 'oslo', fahrenheit });
  const ALERT = { station: 'oslo', celsius: 40 };

  beforeAll(async () => {
    expect(await run('init weather')).toMatchObject({ code: 0, stderr: '' });
    expect((await npm('install --prefer-offline --no-audit --no-fund')).stderr).not.toContain('install-scripts');
    save('weather/readings.ts', blocks('ts')[0]);
    save('weather/readings.test.js', blocks('js')[0]);
  }, SLOW_MS);

  it('makes a project that type-checks and passes its tests', { timeout: SLOW_MS }, async () => {
    expect((await npm('run check')).stdout).toContain('Flow parcels is sound');
    expect((await npm('test -- --maxWorkers=1')).stdout).toMatch(/Test Files +2 passed/);
  });

  it('overwrites nothing, and makes a project from an installed copy too', async () => {
    expect(await run('init weather')).toMatchObject({ code: 2, stderr: expect.stringContaining('already has') });
    expect((await run('init ../second', installed)).code).toBe(0);
    const tarballOf = (name) => {
      const { dependencies } = JSON.parse(readFileSync(join(folder, name, 'package.json'), 'utf8'));
      return readFileSync(join(folder, name, dependencies.vetro.replace('file:', '')));
    };
    expect(tarballOf('second').equals(tarballOf('weather'))).toBe(true);
  });

  it('runs embedded, beside the flow that came with the project', { timeout: SLOW_MS }, async () => {
    const worker = await start('run --flow readings.ts --flow flow.ts', installed);
    expect(await post(`${worker.url}/api/readings`, reading('r-1'))).toEqual({ status: 201, body: ALERT });
    expect((await post(`${worker.url}/api/parcels`, { parcelId: 'p', country: 'NL', grams: 1 })).status).toBe(201);
    await worker.stop();
  });

  function apartOn(broker) {
    return (urls) => {
      const settings = { VETRO_PREFIX: uniquePrefix(), VETRO_BROKER_URL: urls[broker], VETRO_KAFKA_PARTITIONS: '1' };
      let database;
      afterAll(async () => {
        await database?.drop();
        if (broker !== 'rabbitmq') return;
        const connection = await connect(urls.rabbitmq);
        const channel = await connection.createChannel();
        for (const name of QUEUES) await channel.deleteQueue(`${settings.VETRO_PREFIX}readings.${name}`);
        await connection.close();
      });

      it('runs as separate workers, with no change of code', { timeout: SLOW_MS }, async () => {
        database = await createDatabase();
        const options = { ...installed, env: { ...settings, DATABASE_URL: database.url } };
        const workers = await Promise.all(
          ['gateway,validate', 'transform', 'operate'].map((stages) =>
            start(`run --flow readings.ts --stages ${stages}`, options),
          ),
        );
        const send = (body) => post(`${workers[0].url}/api/readings`, body);
        const settled = (body) =>
          workers[0].until('an outcome', () => send(body).then((answer) => answer.status !== 202 && answer));
        expect((await settled(reading('r-1'))).body).toEqual(ALERT);
        expect(await settled(reading('r-1'))).toEqual({ status: 200, body: ALERT });
        expect(await settled(reading('r-2', 900))).toMatchObject({ status: 422, body: { code: 'implausible' } });
        expect((await Promise.all(workers.map((worker) => worker.stop()))).map(({ code }) => code)).toEqual([0, 0, 0]);
      });
    };
  }

  describeWith(['postgres', 'rabbitmq'], 'on RabbitMQ', apartOn('rabbitmq'));
  describeWith(['postgres', 'kafka'], 'on Kafka', apartOn('kafka'));
});
