import type { IncomingMessage, ServerResponse } from 'node:http';
import { type Log, reasonOf } from '@vetro/core';
import { EXPOSITION_TYPE } from '@vetro/telemetry';
import { type AccessCheck, accessCheck, deny, isLoopback } from './access.js';
import { PROCESS_LOGS } from './logs.js';
import type { Environment, RuntimeSettings } from './settings.js';

function metricsAccess(settings: RuntimeSettings, env: Environment, log: Log): AccessCheck {
  if (settings.VETRO_METRICS_TOKEN) return accessCheck(env, 'VETRO_METRICS_TOKEN');
  if (settings.VETRO_METRICS === 'public' || env.VETRO_ALLOW_ANONYMOUS === 'true') return () => undefined;
  if (isLoopback(settings.HOST)) return accessCheck(env, 'VETRO_METRICS_TOKEN');
  if (env.VETRO_ADMIN_TOKEN?.trim()) return accessCheck(env, 'VETRO_ADMIN_TOKEN');
  log.coded(PROCESS_LOGS.metricsClosed, { host: settings.HOST });
  const detail = 'Off loopback, /metrics needs VETRO_METRICS_TOKEN to be set, or VETRO_METRICS=public';
  return () => ({ status: 403, code: 'forbidden', detail });
}

/** Serves `/metrics`, and returns false for any other request. */
export function metricsRoute(
  scrape: () => Promise<string>,
  { settings, env, log }: { settings: RuntimeSettings; env: Environment; log: Log },
): (request: IncomingMessage, response: ServerResponse) => boolean {
  const check = metricsAccess(settings, env, log);
  return (request, response) => {
    if (request.url?.split('?', 1)[0] !== '/metrics') return false;
    const denial = check(request);
    if (denial) deny(response, denial);
    else if (request.method !== 'GET' && request.method !== 'HEAD')
      response.writeHead(405, { allow: 'GET, HEAD' }).end();
    else {
      scrape().then(
        (text) => response.writeHead(200, { 'content-type': EXPOSITION_TYPE, 'cache-control': 'no-store' }).end(text),
        (err) => {
          log.coded(PROCESS_LOGS.scrapeFailed, { reason: reasonOf(err), err });
          response.writeHead(500).end();
        },
      );
    }
    return true;
  };
}
