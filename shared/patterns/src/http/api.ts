import type { Dependency } from '@vetro/core';
import { checkMinimums } from '../enrichment/limits.js';
import type { Resource } from '../enrichment/resource.js';
import { type HttpCallOptions, httpCall } from './call.js';
import { type ClientOptions, HttpClient } from './client.js';
import { checkPath } from './target.js';
import type { Method } from './wire.js';

/** Where an API is, and the limits of all calls to it. */
export interface HttpApiOptions extends ClientOptions {
  /** What `url` and `headers` use, such as settings. */
  readonly uses?: readonly Dependency[];
}

type Declare = <const Path extends string, Request = unknown, Reply = unknown>(
  path: Path,
  options?: HttpCallOptions<Path, Request, Reply>,
) => Resource<Request, Reply>;

/** Declares calls to one API. They share its connections and its breaker. */
export type HttpApi = Readonly<Record<'get' | 'post' | 'put' | 'patch' | 'delete', Declare>>;

/**
 * Declares an HTTP API, whose calls are resources for `enrich` and `callOut`.
 *
 * @example
 * const library = httpApi('library', { url: ({ env }) => env.LIBRARY_URL });
 * const books = library.get('/authors/:id/books', { schema: z.array(z.string()), on: { 404: () => [] } });
 */
export function httpApi(name: string, options: HttpApiOptions): HttpApi {
  const { retry, breaker, health } = options;
  checkMinimums(`API '${name}'`, {
    timeoutMs: [options.timeoutMs, 1],
    maxResponseBytes: [options.maxResponseBytes, 1],
    concurrency: [options.concurrency, 1],
    'retry.attempts': [retry?.attempts, 1],
    'retry.delayMs': [retry?.delayMs, 0],
    'retry.maxDelayMs': [retry?.maxDelayMs, 0],
    'breaker.failures': [breaker?.failures, 1],
    'breaker.resetMs': [breaker?.resetMs, 0],
    'breaker.doubtMs': [breaker?.doubtMs, 0],
  });
  if (health !== undefined) checkPath(name, health);
  const client: Dependency<HttpClient> = {
    name,
    uses: options.uses ?? [],
    start: (context) => new HttpClient(name, options, context),
    stop: (started) => started.close(),
  };
  const declare =
    (method: Method): Declare =>
    (path, call = {}) =>
      httpCall(client, method, path, call);
  return {
    get: declare('GET'),
    post: declare('POST'),
    put: declare('PUT'),
    patch: declare('PATCH'),
    delete: declare('DELETE'),
  };
}
