import { validateHeaderName, validateHeaderValue } from 'node:http';
import { bodyBytes, type HttpRoute, type Log, type Outcome, type Reply } from '@vetro/core';
import { type Answer, json, problem } from './answer.js';
import { GATEWAY_LOGS } from './logs.js';

export type Failed = Extract<Outcome, { code: string }>;

/** These frame the response, which is the server's job. */
const FRAMING = /^(connection|content-length|keep-alive|te|trailer|transfer-encoding|upgrade)$/;

export const isFinalStatus = (status: unknown): status is number =>
  Number.isInteger(status) && Number(status) >= 200 && Number(status) < 600;

function sendable(headers: Readonly<Record<string, string>>, log: Log): Record<string, string> {
  const entries = Object.entries(headers).flatMap(([header, value]) => {
    try {
      validateHeaderName(header);
      validateHeaderValue(header, value);
      if (!FRAMING.test(header.toLowerCase())) return [[header.toLowerCase(), value]];
    } catch {
      // The message has succeeded, so its answer goes without the header.
    }
    log.coded(GATEWAY_LOGS.headerLeftOut, { header });
    return [];
  });
  return Object.fromEntries(entries);
}

export function successAnswer(status: number, id: string, reply: Reply | undefined, log: Log): Answer {
  if (!reply) return json(status, { id, status: 'DONE' });
  return {
    status,
    headers: sendable({ ...reply.headers, 'content-type': reply.contentType }, log),
    body: bodyBytes(reply.body),
  };
}

/** A reply's own status comes first, but a repeat has created nothing. */
export function successStatus(isRepeat: boolean, reply: Reply | undefined, route: HttpRoute | undefined): number {
  const status = isFinalStatus(reply?.status) ? reply.status : route ? (route.status ?? 200) : 201;
  return isRepeat && status === 201 ? 200 : status;
}

export function rejectionStatus(code: string, route: HttpRoute | undefined): number {
  const own = route?.rejections?.[code];
  return isFinalStatus(own) ? own : code === 'conflict' ? 409 : code === 'unreadable' ? 400 : 422;
}

export function failureAnswer(failed: Omit<Failed, 'stage'> & { stage?: string }, route?: HttpRoute): Answer {
  const { status, id, stage, code, reason, fields } = failed;
  const more = { id, stage, reason, ...(fields.length > 0 && { fields }) };
  return problem(status === 'failed' ? 500 : rejectionStatus(code, route), code, reason, more);
}
