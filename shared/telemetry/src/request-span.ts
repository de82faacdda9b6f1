/** An HTTP request that a service has begun to answer. */
export interface TracedRequest {
  readonly method: string;
  /** The route's pattern, such as `/api/orders/:id`, and not the path. */
  readonly route: string;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
}

export interface RequestSpan {
  /** `traceparent` and `tracestate`, for the messages that the request sends. Empty where there is no trace. */
  readonly headers: Readonly<Record<string, string>>;
  tag(name: string, value: string | number | boolean): void;
  end(status: number): void;
}

/** `service` names the span's `service.name`, as a stage does. */
export type TraceRequest = (service: string, request: TracedRequest) => RequestSpan;

const TRACEPARENT = /^(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}$/;
const TRACESTATE = /^[\x20-\x7e]{1,512}$/;

export function isTraceparent(value: unknown): value is string {
  return typeof value === 'string' && TRACEPARENT.test(value);
}

/** The caller's trace headers, as far as they are well formed. */
export function traceHeadersIn({ traceparent, tracestate }: TracedRequest['headers']): Record<string, string> {
  if (!isTraceparent(traceparent)) return {};
  return typeof tracestate === 'string' && TRACESTATE.test(tracestate) ? { traceparent, tracestate } : { traceparent };
}

/** With tracing off, the caller's trace still goes through. */
export const untracedRequest: TraceRequest = (_service, { headers }) => ({
  headers: traceHeadersIn(headers),
  tag() {},
  end() {},
});
