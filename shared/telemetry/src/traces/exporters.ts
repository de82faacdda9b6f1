import { ConsoleSpanExporter, type SpanExporter } from '@opentelemetry/sdk-trace';
import type { ExporterName, OtelSettings } from './otel-settings.js';

/** A stop sends every waiting batch at once, and an exporter fails those beyond its limit. */
const OTLP_OPTIONS = { concurrencyLimit: 1024 };

const OTLP = {
  'http/protobuf': () => import('@opentelemetry/exporter-trace-otlp-proto'),
  'http/json': () => import('@opentelemetry/exporter-trace-otlp-http'),
  grpc: () => import('@opentelemetry/exporter-trace-otlp-grpc'),
};

/** Each reads its own endpoint, headers, timeout, compression and certificates. */
export async function createExporter(name: ExporterName, settings: OtelSettings): Promise<SpanExporter> {
  if (name === 'console') return new ConsoleSpanExporter();
  if (name === 'zipkin') {
    const { ZipkinExporter } = await import('@opentelemetry/exporter-zipkin');
    return settings.applied(() => new ZipkinExporter());
  }
  const { OTLPTraceExporter } = await OTLP[settings.protocol]();
  return settings.applied(() => new OTLPTraceExporter(OTLP_OPTIONS));
}
