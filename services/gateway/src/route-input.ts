import { exactJson, type HttpRoute, type HttpRouteRequest, holdsBigint, isRejection, publicJson } from '@vetro/core';
import { readJsonBody } from '@vetro/formats';
import type { Tuning } from '@vetro/runtime';
import { Refusal } from './answer.js';
import { tooLarge } from './body.js';
import { rejectionStatus } from './outcomes.js';

function merged({ query, body, params }: HttpRouteRequest): unknown {
  const hasFields = body === undefined || (typeof body === 'object' && body !== null && !Array.isArray(body));
  return hasFields ? { ...query, ...body, ...params } : body;
}

/** The message that a request to one of a flow's own routes stands for. */
export async function routeInput(
  route: HttpRoute,
  request: Omit<HttpRouteRequest, 'body'>,
  bytes: Buffer,
  { maxMessageBytes: maxBytes, maxDepth }: Tuning,
): Promise<Buffer> {
  try {
    const body = bytes.length > 0 ? readJsonBody(bytes, { maxBytes, maxDepth }).value : undefined;
    // A large integer in the request must reach the flow's schema as a number, as it would from a queue.
    const toJson = holdsBigint(body) ? exactJson : publicJson;
    const input = Buffer.from(toJson(await (route.input ?? merged)({ ...request, body })));
    if (input.length > maxBytes) throw tooLarge(maxBytes);
    return input;
  } catch (error) {
    if (!isRejection(error)) throw error;
    const { code, message, fields } = error;
    throw new Refusal(rejectionStatus(code, route), code, message, fields.length > 0 ? { fields } : undefined);
  }
}
