import { once } from 'node:events';
import { createServer } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { createLog, startTracing, unobserved } from '@vetro/telemetry';
import { eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { startCollector } from './collector.js';

const SAMPLED = '00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01';
const UNSAMPLED = SAMPLED.replace(/01$/, '00');

async function scene(settings = {}) {
  const collector = await startCollector();
  const env = { OTEL_EXPORTER_OTLP_ENDPOINT: collector.url, OTEL_EXPORTER_OTLP_PROTOCOL: 'http/json', ...settings };
  const lines = [];
  const destination = { write: (line) => lines.push(JSON.parse(line)) };
  const log = createLog({ level: 'warn', application: 'shop', destination, env });
  const tracing = await startTracing({ env, log, application: 'shop', messagingSystem: 'kafka' });
  onTestFinished(collector.close);
  const observer = tracing?.around(unobserved);

  /** Takes a message through a stage, and returns the marks that go on. */
  function pass(stage, marks = {}) {
    const envelope = { id: 'm-1', attempts: 0, marks };
    const watcher = observer('shop', stage);
    const trace = watcher.take(envelope, stage === 'first' ? 'shop.incoming' : `shop.stage.${stage}`);
    watcher.done({ envelope, trace, takenAt: 0 }, 'passed', 0);
    return { ...marks, ...trace?.marks };
  }
  const request = (headers = {}) => {
    const span = tracing.traceRequest('gateway', { method: 'POST', route: '/api/shop', headers });
    span.end(201);
    return span.headers;
  };
  const services = () => tracing.stop().then(() => collector.spans.map(({ service }) => service));
  return { collector, tracing, lines, pass, request, services };
}

it.each(['parentbased_traceidratio', 'traceidratio'])('%s decides once for a whole trace', async (sampler) => {
  const { pass, request, services } = await scene({ OTEL_TRACES_SAMPLER: sampler, OTEL_TRACES_SAMPLER_ARG: '0.25' });
  for (let at = 0; at < 1000; at++) {
    pass('second', pass('first', request()));
    pass('other', pass('first'));
  }
  const names = await services();
  const count = (name) => names.filter((one) => one === `shop-${name}`).length;
  expect(count('second')).toBe(count('gateway'));
  expect(count('first')).toBe(count('second') + count('other'));
  for (const name of ['second', 'other']) expect(Math.abs(count(name) - 250)).toBeLessThan(100);
});

it.each([
  ['parentbased_always_on', UNSAMPLED, 0],
  ['always_on', UNSAMPLED, 2],
  ['parentbased_always_off', SAMPLED, 2],
  ['parentbased_always_off', undefined, 0],
  ['always_off', SAMPLED, 0],
])('%s under the parent %s makes %i spans', async (sampler, traceparent, spans) => {
  const { pass, services } = await scene({ OTEL_TRACES_SAMPLER: sampler });
  const onward = pass('second', pass('first', { traceparent, tracestate: 'a=b' }));
  expect(await services()).toHaveLength(spans);
  if (!traceparent) return expect(onward.traceparent).toBeUndefined();
  expect(onward.traceparent).toMatch(new RegExp(`^${SAMPLED.slice(0, 36)}\\w{16}-0${spans > 0 ? 1 : 0}$`));
  expect(onward.tracestate).toBe('a=b');
});

it('links an aggregate to its sampled members, once', async () => {
  const { pass, collector, services } = await scene({ OTEL_TRACES_SAMPLER: 'parentbased_always_off' });
  pass('third', pass('second', { links: [SAMPLED, UNSAMPLED, 'nonsense'] }));
  pass('second', { links: [UNSAMPLED] });
  expect(await services()).toEqual(['shop-second', 'shop-third']);
  expect(collector.spans.map(({ links }) => links.map(({ spanId }) => spanId))).toEqual([['00f067aa0ba902b7'], []]);
});

it.each([{ OTEL_SERVICE_NAME: 'till' }, { OTEL_RESOURCE_ATTRIBUTES: 'team=a,service.name=till' }])(
  'takes the name in %o',
  async (settings) => {
    const { pass, services } = await scene(settings);
    pass('second', pass('first'));
    expect(await services()).toEqual(['till', 'till']);
  },
);

it.each([{ OTEL_SDK_DISABLED: 'TRUE' }, { OTEL_TRACES_EXPORTER: 'none' }, { OTEL_EXPORTER_OTLP_ENDPOINT: ' ' }])(
  'is off with %o',
  async (settings) => expect((await scene(settings)).tracing).toBeUndefined(),
);

it('logs a wrong setting and goes on without it', async () => {
  const { pass, lines, services } = await scene({ OTEL_TRACES_SAMPLER: 'traceidratio', OTEL_TRACES_SAMPLER_ARG: '7' });
  pass('first');
  expect(await services()).toHaveLength(1);
  expect(lines.map(({ msg }) => msg)).toEqual(['OTEL_TRACES_SAMPLER_ARG is ignored: it must be a number from 0 to 1']);
});

it.each(['grpc', 'http/json'])(
  'goes on without an endpoint that is no URL, and does not quote it (%s)',
  async (protocol) => {
    const { tracing, lines } = await scene({
      OTEL_EXPORTER_OTLP_PROTOCOL: protocol,
      OTEL_EXPORTER_OTLP_ENDPOINT: 'http://me:hun/ter@127.0.0.1:1',
    });
    expect(tracing).toBeUndefined();
    expect(lines.map(({ msg }) => msg)).toEqual([
      'OTEL_EXPORTER_OTLP_ENDPOINT is ignored: it must be an http:// or https:// URL',
    ]);
  },
);

it('sends protobuf by default, with the headers that are set', async () => {
  const { pass, collector, tracing } = await scene({
    OTEL_EXPORTER_OTLP_PROTOCOL: '',
    OTEL_EXPORTER_OTLP_HEADERS: 'a=b',
  });
  pass('first');
  await tracing.stop();
  expect(collector.requests).toMatchObject([{ headers: { 'content-type': 'application/x-protobuf', a: 'b' } }]);
  expect(collector.requests[0].body.includes('process shop.incoming')).toBe(true);
});

it('sends over gRPC', async () => {
  const calls = [];
  const server = createServer(async (request, response) => {
    calls.push([request.url, (await buffer(request)).includes('process shop.incoming')]);
    response.setHeader('content-type', 'application/grpc');
    response.addTrailers({ 'grpc-status': '0' });
    response.end(Buffer.alloc(5));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { pass, tracing } = await scene({
    OTEL_EXPORTER_OTLP_PROTOCOL: 'grpc',
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${server.address().port}`,
    OTEL_BSP_SCHEDULE_DELAY: '1',
  });
  pass('first');
  await eventually(() => tracing.spans.exported === 1);
  await tracing.stop();
  expect(calls).toEqual([['/opentelemetry.proto.collector.trace.v1.TraceService/Export', true]]);
});

it('holds one batch while the collector fails, says so once, and resumes', async () => {
  const { pass, collector, tracing, lines } = await scene({
    OTEL_EXPORTER_OTLP_TIMEOUT: '500',
    OTEL_BSP_SCHEDULE_DELAY: '1',
    OTEL_BSP_MAX_EXPORT_BATCH_SIZE: '10',
  });
  collector.answers = false;
  pass('first');
  await eventually(() => tracing.spans.dropped === 1);
  for (let at = 0; at < 1000; at++) pass('first');
  expect(tracing.spans.dropped).toBeGreaterThanOrEqual(981);
  expect(lines.map(({ code }) => code)).toEqual(['VETRO-SHOP-071']);
  collector.answers = true;
  await eventually(() => pass('first') && tracing.spans.exported > 0);
  await tracing.stop();
});
