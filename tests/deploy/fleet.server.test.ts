import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { DEFAULT_TUNING, queueSpecs, readSettings } from '@vetro/runtime';
import {
  createDatabase,
  describeWith,
  describeWithProgram,
  eventually,
  startPrometheus,
  startProxy,
  startRedis,
  uniquePrefix,
} from '@vetro/test-servers';
import { connect } from 'amqplib';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { parse } from 'yaml';
import { orderPipeline } from '../../cli/src/order-pipeline.js';
import { ROOT, runCommand, startWorker } from '../support/command.js';
import { startCollector } from '../telemetry/collector.js';
import { jsonLines, order, post } from '../telemetry/orders.js';
import { composeServices } from './compose.js';
import { buildImage } from './image.js';
import { alerts, deployFile, ofKind } from './manifests.js';

const SLOWLY = { timeoutMs: 55_000, intervalMs: 250 };

describeWith(['postgres', 'rabbitmq'], "the compose file's fleet", (urls) => {
  describeWithProgram(['docker-compose', 'prometheus', 'promtool', 'redis-server'], 'outside containers', () => {
    const prefix = uniquePrefix();
    const flow = `${prefix}orders`;
    const undo = [];
    const running = {};
    let image, compose, collector, prometheus, postgres, here;

    const asImage = (env) => ({
      script: image.entrypoint[1],
      cwd: image.folder,
      env: { ...image.env, ...env, ...here },
    });
    const one = async (query) => (await prometheus.query(query))[0]?.value;
    const active = async (alert) =>
      (await prometheus.query(`ALERTS{alertname="${alert}"}`)).map(({ labels }) => labels);

    async function removeQueues() {
      const connection = await connect(urls.rabbitmq);
      const channel = await connection.createChannel();
      for (const { name } of queueSpecs(orderPipeline.definition, { ...DEFAULT_TUNING, prefix }))
        await channel.deleteQueue(name);
      await connection.close();
    }

    beforeAll(async () => {
      const root = await mkdtemp(join(tmpdir(), 'vetro-image-'));
      undo.push(() => rm(root, { recursive: true }), removeQueues);
      [image, compose, collector] = await Promise.all([buildImage(root), composeServices(), startCollector()]);
      const [database, redis] = await Promise.all([createDatabase(), startRedis()]);
      postgres = await startProxy(database.url);
      undo.push(database.drop, redis.remove, collector.close, () => postgres.close());
      // Only addresses differ from the containers'.
      here = {
        HOST: '127.0.0.1',
        PORT: '0',
        VETRO_PREFIX: prefix,
        VETRO_BROKER_URL: urls.rabbitmq,
        DATABASE_URL: postgres.url,
        REDIS_URL: redis.url,
        OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
      };
      const enrich = compose.workers.find(({ name }) => name === 'enrich');
      await Promise.all(
        [...compose.workers, { ...enrich, name: 'secondEnrich' }].map(async ({ name, command, environment }) => {
          running[name] = await startWorker(command, asImage(environment));
          undo.push(() => running[name].kill());
        }),
      );
      const targets = Object.values(running).map(({ url }) => new URL(url).host);
      prometheus = await startPrometheus({
        global: { scrape_interval: '3s', evaluation_interval: '1s' },
        rule_files: [`${ROOT}deploy/prometheus/alerts.yml`],
        scrape_configs: [{ job_name: 'vetro', static_configs: [{ targets }] }],
      });
      undo.push(prometheus.remove);
    }, 400_000);

    afterAll(async () => {
      for (const step of undo.reverse()) await step();
    });

    it('has an image with no root and no build tools', () => {
      expect(image.user).toMatch(/^[1-9]/);
      for (const tool of ['typescript', 'turbo', 'vitest'])
        expect(existsSync(join(image.folder, 'node_modules', tool))).toBe(false);
    });

    it.each([
      ['amqp:', []],
      ['kafka:', ['deploy/compose/kafka.yml']],
    ])('names only services that it has, on %s', async (scheme, overrides) => {
      const { services, workers } = await composeServices(...overrides);
      expect(services.broker.image).toMatch(scheme === 'kafka:' ? /kafka/ : /rabbitmq/);
      for (const { environment } of workers) {
        expect(new URL(readSettings(environment).VETRO_BROKER_URL).protocol).toBe(scheme);
        for (const name of ['VETRO_BROKER_URL', 'DATABASE_URL', 'REDIS_URL', 'OTEL_EXPORTER_OTLP_ENDPOINT'])
          expect(services).toHaveProperty(new URL(environment[name]).hostname);
      }
      const [{ dns_sd_configs: discovery }] = parse(deployFile('prometheus/prometheus.yml')).scrape_configs;
      expect(discovery[0].names.sort()).toEqual(workers.map(({ name }) => name).sort());
      // Either would stop --scale.
      expect([services.enrich.ports, services.enrich.container_name]).toEqual([undefined, undefined]);
    });

    it('takes orders with its token, and exports their spans', async () => {
      const authorization = `Bearer ${compose.services.gateway.environment.VETRO_API_TOKEN}`;
      const { url } = running.gateway;
      expect(await post(url, order('o-1'))).toBe(401);
      expect(await post(url, order('o-1'), { authorization })).toBe(201);
      expect(await post(url, order('o-1'), { authorization })).toBe(200);
      expect(await post(url, order('o-2', 'nobody'), { authorization })).toBe(422);
      await eventually(() => collector.requests.some(({ body }) => body.includes(`${flow}-operate`)));
      const input = await (await fetch(`${running.operate.url}/metrics`)).text();
      expect(spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })).toMatchObject({
        stderr: '',
        status: 0,
      });
    });

    it("gives data for every dashboard query and every alert's expression", async () => {
      const { panels } = JSON.parse(deployFile('grafana/dashboards/vetro.json'));
      const shown = panels.flatMap(({ targets = [] }) => targets.map(({ expr }) => expr));
      // Without its threshold, an alert has a value in health too. The order pipeline has no broker source to watch.
      const watched = alerts
        .filter(({ expr }) => !expr.includes('vetro_source_'))
        .map(({ expr }) => expr.replace(/ (>|==) [\d.]+$/, '').replace(/^absent/, ''));
      expect(shown.length).toBeGreaterThan(15);
      const authorization = `Bearer ${compose.services.gateway.environment.VETRO_API_TOKEN}`;
      await eventually(async () => {
        await post(running.gateway.url, order('o-2', 'nobody'), { authorization });
        const empty = [];
        for (const query of [...shown, ...watched]) {
          const series = await prometheus.query(query.replaceAll('$flow', flow).replaceAll('$__rate_interval', '1m'));
          if (!series.some(({ value }) => Number.isFinite(value))) empty.push(query);
        }
        expect(empty).toEqual([]);
        expect(await one('max(vetro_workers{stage="enrich"})')).toBe(2);
        expect(await one('sum(vetro_messages_total{stage="operate",outcome="duplicate"})')).toBe(1);
      }, SLOWLY);
    });

    it('shows KEDA the backlog of a stage with no worker, in messages and not in packs', async () => {
      expect(await running.route.stop()).toMatchObject({ code: 0 });
      const published = await runCommand(['publish', '-'], { ...asImage({}), input: jsonLines(1000, 'b') });
      expect(published).toMatchObject({ code: 0 });
      await eventually(async () => {
        for (const { spec } of ofKind('ScaledObject')) {
          const backlog = await one(spec.triggers[0].metadata.query.replace('"orders"', `"${flow}"`));
          // On RabbitMQ it is an estimate.
          if (spec.scaleTargetRef.name === 'vetro-route') expect(Math.abs(Math.log(backlog / 1000))).toBeLessThan(1.1);
          else expect(backlog).toBe(0);
        }
        expect(await one('max(vetro_oldest_message_age_seconds{stage="route"})')).toBeGreaterThan(0);
        expect(await active('VetroStageHasNoWorkers')).toMatchObject([{ flow, stage: 'route' }]);
      }, SLOWLY);
    });

    it('is still scraped while Postgres is down, and alerts', async () => {
      postgres.cut();
      await eventually(async () => {
        expect(await active('VetroFleetUnreadable')).toMatchObject([{ flow }]);
        expect(await active('VetroWorkerNotReady')).not.toEqual([]);
        expect(await one('count(vetro_backlog_messages)')).toBeUndefined();
        expect(await one('sum(vetro_messages_total{stage="transform",outcome="passed"})')).toBeGreaterThan(1000);
      }, SLOWLY);
    });
  });
});
