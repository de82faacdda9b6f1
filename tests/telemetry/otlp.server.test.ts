import { fileURLToPath } from 'node:url';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { runCommand, startWorker } from '../support/command.js';
import { startCollector } from './collector.js';
import { jsonLines, order, post } from './orders.js';

const TROUBLED = fileURLToPath(new URL('./troubled-flow.ts', import.meta.url));
const STAGES = ['validate', 'enrich', 'transform', 'route', 'operate'];
const PROBE = `data:text/javascript,${encodeURIComponent(`
  import { createRequire } from 'node:module';
  const loaded = () => Object.keys(createRequire('/').cache).filter((file) => file.includes('@opentelemetry'));
  process.on('exit', () => console.log(JSON.stringify({ sdkFiles: loaded().length })));
`)}`;

async function scene(args, settings = {}) {
  const [database, collector] = await Promise.all([createDatabase(), startCollector()]);
  const env = {
    DATABASE_URL: database.url,
    OTEL_EXPORTER_OTLP_ENDPOINT: collector.url,
    OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json',
    OTEL_BSP_SCHEDULE_DELAY: '100',
    NODE_OPTIONS: `--import=${PROBE}`,
    ...settings,
  };
  onTestFinished(() => database.drop().then(collector.close));
  const worker = await startWorker(['run', ...args], { env });
  onTestFinished(() => worker.kill());
  const command = async (words, input?) => {
    const ended = await runCommand(words, { env: { DATABASE_URL: database.url }, input });
    expect(ended).toMatchObject({ code: 0 });
  };
  const metrics = async () => (await fetch(`${worker.url}/metrics`)).text();
  const passed = (stage, count) =>
    eventually(async () => (await metrics()).includes(`stage="${stage}",outcome="passed"} ${count}\n`), {
      timeoutMs: 100_000,
      intervalMs: 250,
    });
  return { collector, worker, command, metrics, passed, sdkFiles: () => worker.logs.at(-1).sdkFiles };
}

describeWith('postgres', 'traces over OTLP', () => {
  it('drops no span of a burst, and links each invoice to its orders', { timeout: 180_000 }, async () => {
    const { collector, worker, command, passed, sdkFiles } = await scene(['--sample']);
    await command(['publish', '-'], jsonLines(3000, 'o'));
    await passed('operate', 3000);
    const { spans } = collector;
    await eventually(() => spans.flatMap(({ links }) => links).length >= 3000, { timeoutMs: 100_000, intervalMs: 250 });
    await worker.stop();

    const entries = spans.filter(({ name }) => name === 'process orders.incoming');
    expect(new Set(entries.map(({ traceId }) => traceId)).size).toBe(3000);
    expect(entries[0]).toMatchObject({
      kind: 5,
      tags: { 'messaging.system': 'postgresql', 'messaging.operation.type': 'process', 'vetro.outcome': 'passed' },
    });
    for (const stage of STAGES) {
      const own = spans.filter(({ service, tags }) => service === `orders-${stage}` && tags['vetro.stage']);
      expect(own.length, stage).toBe(3000);
    }
    const known = new Set(spans.map(({ traceId, spanId }) => traceId + spanId));
    expect(spans.filter(({ traceId, parentSpanId }) => parentSpanId && !known.has(traceId + parentSpanId))).toEqual([]);
    const linked = spans.flatMap(({ links }) => links);
    expect(linked.map(({ traceId }) => traceId).sort()).toEqual(entries.map(({ traceId }) => traceId).sort());
    expect(linked.filter(({ traceId, spanId }) => !known.has(traceId + spanId))).toEqual([]);
    expect(new Set(collector.requests.map(({ path }) => path))).toEqual(new Set(['/v1/traces']));
    expect(worker.logs.length).toBeLessThan(50);
    expect(sdkFiles()).toBeGreaterThan(0);
  });

  it('keeps one trace through retries, a dead letter and its replay, and logs its id', async () => {
    const settings = { VETRO_ATTEMPTS: '2', VETRO_RETRY_DELAY_MS: '1', LOG_LEVEL: 'debug' };
    const { collector, worker, command, metrics } = await scene(['--flow', TROUBLED], settings);
    await command(['publish', '-', '--flow', TROUBLED], '{"id":"j-1","failUntil":2}\n{"id":"j-2","code":"unwanted"}');
    const tries = () => collector.spans.filter(({ tags }) => tags['vetro.stage'] === 'second');
    await eventually(() => tries().length === 3);
    await command(['failures', 'replay', 'j-1', '--flow', TROUBLED]);
    await eventually(() => tries().length === 4);

    const [first, second, third] = tries().filter(({ tags }) => tags['messaging.message.id'] === 'j-1');
    expect([first, second, third].map(({ tags }) => tags['vetro.outcome'])).toEqual(['retried', 'dead', 'passed']);
    expect([second.parentSpanId, third.parentSpanId]).toEqual([first.spanId, second.spanId]);
    expect(second.status).toEqual({ code: 2, message: 'No answer from https://app:***@api.example' });
    const calls = collector.spans.filter(({ name }) => name === 'Call');
    expect(calls.map(({ tags }) => tags['error.type']).sort()).toEqual(['Error', 'Error', 'unwanted', undefined]);

    await eventually(() => worker.logs.filter(({ code }) => code === 'VETRO-JOBS-066').length === 3);
    const lines = worker.logs.filter(({ messageId }) => messageId === 'j-1');
    expect(new Set(lines.map(({ traceId }) => traceId))).toEqual(new Set([first.traceId]));
    expect(lines.filter(({ stage }) => stage === 'first').map(({ code }) => code)).toEqual([
      'VETRO-JOBS-064',
      'VETRO-JOBS-024',
      'VETRO-JOBS-065',
    ]);
    expect(lines.filter(({ code }) => code === 'VETRO-JOBS-066').map(({ outcome }) => outcome)).toEqual([
      'dead',
      'passed',
    ]);
    expect(lines[1].body).toContain('failUntil');
    const ask = collector.spans.find(({ name, traceId }) => name === 'ask' && traceId === first.traceId);
    expect(lines.find(({ sent }) => sent).sent).toBe(`00-${ask.traceId}-${ask.spanId}-01`);
    expect(worker.output).not.toContain('hunter2');
    const text = await metrics();
    expect(text).toContain('vetro_executor_runs_total{flow="jobs",stage="second",executor="Call",outcome="fault"} 2\n');
    expect(text).toContain('executor="Call",outcome="rejected"} 1\n');
  });

  it('answers and stops while the collector hangs', async () => {
    const { collector, worker } = await scene(['--sample'], { OTEL_EXPORTER_OTLP_TIMEOUT: '600000' });
    collector.answers = false;
    await post(worker.url, order('o-1'));
    await eventually(() => collector.requests.length > 0);
    expect(await post(worker.url, order('o-2'))).toBe(201);
    expect(await worker.stop()).toMatchObject({ code: 0 });
    expect(worker.logs.map(({ code }) => code)).toContain('VETRO-ORDERS-073');
  });

  it('does not load the SDK without an endpoint', async () => {
    const { worker, sdkFiles } = await scene(['--sample'], { OTEL_EXPORTER_OTLP_ENDPOINT: '' });
    expect(await post(worker.url, order('o-1'))).toBe(201);
    await worker.stop();
    expect(sdkFiles()).toBe(0);
  });
});
