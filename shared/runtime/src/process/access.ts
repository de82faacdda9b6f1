import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders, ServerResponse } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { z } from 'zod';
import type { Environment } from './settings.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export const ACCESS_SETTINGS = {
  VETRO_ALLOW_ANONYMOUS: z
    .enum(['true', 'false'], 'must be true or false')
    .default('false')
    .describe('Serves the gateway and `/metrics` without a token off loopback, for a network that has its own guard.'),
};

export function isLoopback(host: string): boolean {
  const name = host.toLowerCase().replace(/^\[(.*)\]$/, '$1');
  const family = isIP(name);
  return family ? LOOPBACK.check(name, family === 6 ? 'ipv6' : 'ipv4') : /(^|\.)localhost\.?$/.test(name);
}

/** For `Service.check`: off loopback, `service` needs the token in `variable`, unless that may be and is waived. */
export function accessProblems(
  env: Environment,
  variable: string,
  service: string,
  { waivable = true } = {},
): string[] {
  const host = env.HOST?.trim() || '127.0.0.1';
  if (env[variable]?.trim() || (waivable && env.VETRO_ALLOW_ANONYMOUS === 'true') || isLoopback(host)) return [];
  const waiver = waivable ? ' VETRO_ALLOW_ANONYMOUS=true serves without it.' : '';
  return [`${variable}: must be set when the ${service} listens on ${host}, which others can reach.${waiver}`];
}

/** Why a request is turned away. */
export interface Denial {
  readonly status: 401 | 403;
  readonly code: 'unauthorized' | 'forbidden';
  readonly detail: string;
}

export type AccessCheck = (request: { readonly headers: IncomingHttpHeaders }) => Denial | undefined;

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();
const forbidden = (detail: string): Denial => ({ status: 403, code: 'forbidden', detail });

function isFromAnotherSite({ origin, host, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  if (site !== undefined) return site !== 'same-origin' && site !== 'none';
  return origin !== undefined && origin.replace(/^https?:\/\//, '') !== host;
}

/**
 * With a token in `variable`, a request must bear it. Without one, a browser is the danger: another site's page
 * is known by its origin, and one whose name was pointed at this machine by its `Host`.
 */
export function accessCheck(env: Environment, variable: string, { waivable = true } = {}): AccessCheck {
  const token = env[variable]?.trim();
  if (token) {
    // Digests have one length, so the comparison gives away neither the token nor its length.
    const expected = digestOf(token);
    return ({ headers }) => {
      const given = /^bearer +(\S+)$/i.exec(headers.authorization ?? '')?.[1] ?? '';
      if (timingSafeEqual(digestOf(given), expected)) return undefined;
      return { status: 401, code: 'unauthorized', detail: `Send "Authorization: Bearer" with ${variable}` };
    };
  }
  const takesAnyHost = waivable && env.VETRO_ALLOW_ANONYMOUS === 'true';
  let knownHost: string | undefined;
  return ({ headers }) => {
    if (isFromAnotherSite(headers)) return forbidden(`Without ${variable}, other sites' pages are not served`);
    const { host } = headers;
    if (takesAnyHost || host === undefined || host === knownHost) return undefined;
    if (!isLoopback(host.replace(/:\d*$/, ''))) {
      return forbidden(`Without ${variable}, the Host must be localhost or a loopback address`);
    }
    knownHost = host;
    return undefined;
  };
}

export function deny(response: ServerResponse, denial: Denial): void {
  response
    .writeHead(denial.status, {
      'content-type': 'application/problem+json',
      'cache-control': 'no-store',
      ...(denial.status === 401 && { 'www-authenticate': 'Bearer' }),
    })
    .end(JSON.stringify({ title: denial.status === 401 ? 'Unauthorized' : 'Forbidden', ...denial }));
}
