import { SpanKind, SpanStatusCode, type Tracer } from '@opentelemetry/api';
import { type RequestSpan, type TracedRequest, traceHeadersIn } from '../request-span.js';
import { ATTRIBUTE } from './attributes.js';
import type { Sampling } from './sampling.js';
import { contextOf, traceparentOf, unsampled } from './traceparent.js';

export function requestSpan(tracer: Tracer, sampling: Sampling, request: TracedRequest): RequestSpan {
  const { method, route } = request;
  const caller = traceHeadersIn(request.headers);
  const { traceparent, tracestate } = caller;
  if (!sampling.admits(traceparent)) {
    const refusal = traceparent ? unsampled(traceparent) : sampling.refusal();
    return { headers: { ...caller, traceparent: refusal }, tag() {}, end() {} };
  }
  const options = { kind: SpanKind.SERVER, attributes: { [ATTRIBUTE.method]: method, [ATTRIBUTE.route]: route } };
  const span = tracer.startSpan(`${method} ${route}`, options, contextOf(traceparent, tracestate));
  return {
    headers: { ...caller, traceparent: traceparentOf(span.spanContext()) },
    tag: (name, value) => void span.setAttribute(name, value),
    end(status) {
      span.setAttribute(ATTRIBUTE.status, status);
      if (status >= 500) span.setAttribute(ATTRIBUTE.errorType, `${status}`).setStatus({ code: SpanStatusCode.ERROR });
      span.end();
    },
  };
}
