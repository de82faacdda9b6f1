import { type Context, createTraceState, ROOT_CONTEXT, type SpanContext, trace } from '@opentelemetry/api';

export const traceIdOf = (traceparent: string): string => traceparent.slice(3, 35);

export const isSampled = (traceparent: string): boolean => Number.parseInt(traceparent.charAt(54), 16) % 2 === 1;

export const unsampled = (traceparent: string): string => `${traceparent.slice(0, 53)}00`;

export const traceparentOf = ({ traceId, spanId }: SpanContext): string => `00-${traceId}-${spanId}-01`;

export function spanContextOf(traceparent: string, tracestate?: string): SpanContext {
  return {
    traceId: traceIdOf(traceparent),
    spanId: traceparent.slice(36, 52),
    traceFlags: isSampled(traceparent) ? 1 : 0,
    isRemote: true,
    ...(tracestate && { traceState: createTraceState(tracestate) }),
  };
}

export function contextOf(traceparent: string | undefined, tracestate?: string): Context {
  return traceparent ? trace.setSpanContext(ROOT_CONTEXT, spanContextOf(traceparent, tracestate)) : ROOT_CONTEXT;
}
