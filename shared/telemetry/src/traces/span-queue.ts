import { type ExportResult, ExportResultCode } from '@opentelemetry/core';
import { BatchSpanProcessor, type ReadableSpan, type SpanExporter, type SpanProcessor } from '@opentelemetry/sdk-trace';
import { type Log, reasonOf } from '@vetro/core';
import { TELEMETRY_LOGS } from '../logs/codes.js';
import type { OtelSettings } from './otel-settings.js';

/** The SDK's 2,048 would hold the spans of 150 orders, and a worker takes thousands at once. */
const QUEUE_SIZE = 131_072;
const BATCH_SIZE = 2048;
const DELAY_MS = 1000;
const EXPORT_TIMEOUT_MS = 30_000;

export interface SpanCounts {
  exported: number;
  dropped: number;
}

/** Batches spans for one exporter. While that fails it holds one batch, so a dead collector takes no memory. */
export class SpanQueue implements SpanProcessor {
  isFailing = false;
  private readonly batches: BatchSpanProcessor;
  private readonly size: number;
  private readonly batchSize: number;
  private readonly timeoutMs: number;
  private waiting = 0;
  private hasOverflowed = false;

  constructor(
    private readonly name: string,
    private readonly exporter: SpanExporter,
    settings: OtelSettings,
    private readonly counts: SpanCounts,
    private readonly log: Log,
  ) {
    this.size = settings.number('OTEL_BSP_MAX_QUEUE_SIZE', 1) ?? QUEUE_SIZE;
    this.batchSize = Math.min(settings.number('OTEL_BSP_MAX_EXPORT_BATCH_SIZE', 1) ?? BATCH_SIZE, this.size);
    this.timeoutMs = settings.number('OTEL_BSP_EXPORT_TIMEOUT', 1, 2 ** 30) ?? EXPORT_TIMEOUT_MS;
    this.batches = new BatchSpanProcessor({
      exporter: { export: (spans, done) => this.export(spans, done), shutdown: () => exporter.shutdown() },
      maxQueueSize: this.size,
      maxExportBatchSize: this.batchSize,
      scheduledDelayMillis: settings.number('OTEL_BSP_SCHEDULE_DELAY') ?? DELAY_MS,
      exportTimeoutMillis: this.timeoutMs + DELAY_MS,
    });
  }

  onStart(): void {}

  onEnd(span: ReadableSpan): void {
    if (this.waiting < (this.isFailing ? this.batchSize : this.size)) {
      this.waiting++;
      this.batches.onEnd(span);
      return;
    }
    this.counts.dropped++;
    if (this.isFailing || this.hasOverflowed) return;
    this.hasOverflowed = true;
    this.log.coded(TELEMETRY_LOGS.spansOverflowed, { exporter: this.name, size: this.size });
  }

  forceFlush(): Promise<void> {
    return this.batches.forceFlush();
  }

  shutdown(): Promise<void> {
    return this.batches.shutdown();
  }

  private export(spans: ReadableSpan[], done: (result: ExportResult) => void): void {
    this.waiting -= spans.length;
    if (this.waiting === 0) this.hasOverflowed = false;
    void new Promise<ExportResult>((resolve) => {
      // Zipkin's exporter has no timeout of its own.
      const late = (): void => resolve({ code: ExportResultCode.FAILED, error: new Error('No answer in time') });
      const timer = setTimeout(late, this.timeoutMs).unref();
      this.exporter.export(spans, (result) => {
        clearTimeout(timer);
        resolve(result);
      });
    })
      .catch((error): ExportResult => ({ code: ExportResultCode.FAILED, error }))
      .then((result) => {
        this.note(spans.length, result);
        // The failure is logged here, once, and must not end a flush of the other batches.
        done({ code: ExportResultCode.SUCCESS });
      });
  }

  private note(spans: number, { code, error }: ExportResult): void {
    const failed = code !== ExportResultCode.SUCCESS;
    this.counts[failed ? 'dropped' : 'exported'] += spans;
    if (failed === this.isFailing) return;
    this.isFailing = failed;
    if (failed) this.log.coded(TELEMETRY_LOGS.exportFailed, { exporter: this.name, reason: reasonOf(error) });
    else this.log.coded(TELEMETRY_LOGS.exportResumed, { exporter: this.name });
  }
}
