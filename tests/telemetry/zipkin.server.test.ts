import { createDatabase, describeWith, describeWithProgram, eventually, startZipkin } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { startWorker } from '../support/command.js';
import { order, post } from './orders.js';

const TRACE = '4bf92f3577b34da6a3ce929d0e0e4736';
const CALLER = '00f067aa0ba902b7';

describeWith('postgres', 'traces', () => {
  describeWithProgram(['java', 'mvn'], 'in Zipkin', () => {
    it('shows an order as one unbroken trace across two processes', { timeout: 180_000 }, async () => {
      const [zipkin, database] = await Promise.all([startZipkin(), createDatabase()]);
      const env = {
        DATABASE_URL: database.url,
        OTEL_TRACES_EXPORTER: 'zipkin',
        OTEL_EXPORTER_ZIPKIN_ENDPOINT: `${zipkin.url}/api/v2/spans`,
      };
      const workers = await Promise.all([
        startWorker(['run', '--sample', '--stages', 'gateway,validate,transform,route'], { env }),
        startWorker(['run', '--stages', 'enrich,operate'], { env }),
      ]);
      onTestFinished(async () => {
        await Promise.all(workers.map((worker) => worker.kill()));
        await Promise.all([zipkin.remove(), database.drop()]);
      });

      await post(workers[0].url, order('o-1'), { traceparent: `00-${TRACE}-${CALLER}-01` });

      await eventually(
        async () => {
          const spans = await (await fetch(`${zipkin.url}/api/v2/trace/${TRACE}`)).json();
          const path = [];
          let span = spans.find(({ name }) => name === 'processorder');
          for (; span.parentId !== CALLER; span = spans.find(({ id }) => id === span.parentId)) path.unshift(span);
          expect([span, ...path].map(({ localEndpoint, name }) => `${localEndpoint.serviceName}: ${name}`)).toEqual([
            'orders-gateway: post /api/orders',
            'orders-validate: process orders.incoming',
            'orders-enrich: process orders.stage.enrich',
            'orders-transform: process orders.stage.transform',
            'orders-route: process route',
            'orders-operate: process orders.stage.operate',
            'orders-operate: processorder',
          ]);
          const enrich = spans.find(({ name }) => name === 'enrichorder');
          expect(spans.filter(({ parentId }) => parentId === enrich.id).map(({ name }) => name)).toContain(
            'lookup customers',
          );
        },
        { timeoutMs: 60_000, intervalMs: 250 },
      );
    });
  });
});
