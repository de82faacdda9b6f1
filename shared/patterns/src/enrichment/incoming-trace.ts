import { type MessageView, opened } from '@vetro/core';

/** The trace that the message came with. With tracing off a span has no headers, and the trace must not end here. */
export function incomingTrace(message: MessageView): Record<string, string> {
  const { traceparent, tracestate = '' } = opened(message).envelope.marks;
  if (!traceparent) return {};
  return /^[\x20-\x7e]+$/.test(tracestate) ? { traceparent, tracestate } : { traceparent };
}
