import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';
import { reasonOf } from '@vetro/core';

const FILES = ['ca', 'cert', 'key'] as const;
const OPTIONS: readonly string[] = [...FILES, 'auth_mechanism', 'heartbeat'];
const HEARTBEAT_S = 10;
const MALFORMED = 'expected amqp[s]://[user:password@]host[:port][/vhost], with any / ? # @ in a part escaped';

export type TlsFiles = Partial<Record<(typeof FILES)[number], Buffer>>;

export interface RabbitMqAddress {
  /** With no credentials, and only the options that the client library reads. */
  readonly url: string;
  /** Undefined to log in with the client certificate. */
  readonly login: { readonly user: string; readonly password: string } | undefined;
  readonly tls: TlsFiles;
}

function readTlsFiles(url: URL, problems: string[]): TlsFiles {
  const named = FILES.filter((name) => url.searchParams.has(name));
  const files: TlsFiles = {};
  if (named.length === 0) return files;
  if (url.protocol !== 'amqps:') problems.push(`the TLS options (${named.join(', ')}) need amqps://`);
  if (named.includes('cert') !== named.includes('key'))
    problems.push('the options cert and key must be given together');
  for (const name of named) {
    try {
      files[name] = readFileSync(url.searchParams.get(name) ?? '');
      if (!files[name].includes('-----BEGIN ')) problems.push(`the ${name} file is not in PEM format`);
    } catch (error) {
      // The error's text quotes the value, which may be a pasted key.
      const reason = name === 'key' ? (error as NodeJS.ErrnoException).code : reasonOf(error);
      problems.push(`the ${name} file cannot be read: ${reason}`);
    }
  }
  try {
    if (problems.length === 0) createSecureContext(files);
  } catch (error) {
    problems.push(`the cert and key files cannot be used: ${reasonOf(error)}`);
  }
  return files;
}

function readLogin(url: URL, problems: string[]): RabbitMqAddress['login'] {
  const mechanism = (url.searchParams.get('auth_mechanism') ?? 'plain').toLowerCase();
  if (mechanism === 'external') {
    if (!url.searchParams.has('cert')) problems.push('auth_mechanism=external needs the options cert and key');
    return undefined;
  }
  if (mechanism !== 'plain') problems.push(`auth_mechanism must be plain or external; found "${mechanism}"`);
  if (!url.username && !url.password) return { user: 'guest', password: 'guest' };
  try {
    return { user: decodeURIComponent(url.username), password: decodeURIComponent(url.password) };
  } catch {
    problems.push('a % in the user name or password must be written %25');
    return undefined;
  }
}

/** Reads the URL and the files that it names. No problem quotes the password. */
export function readRabbitMqUrl(text: string): { address?: RabbitMqAddress; problems: string[] } {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // An @ after the host means that an unescaped character cut the password short.
  if (!url?.hostname || !/^amqps?:$/.test(url.protocol) || /@/.test(url.pathname + url.hash)) {
    return { problems: [MALFORMED] };
  }
  const problems = [...new Set(url.searchParams.keys())]
    .filter((name) => !OPTIONS.includes(name))
    .map((name) => `unknown option "${name}"; the options are ${OPTIONS.join(', ')}`);
  const heartbeat = url.searchParams.get('heartbeat') ?? String(HEARTBEAT_S);
  if (!/^[1-9]\d{0,3}$/.test(heartbeat)) problems.push(`heartbeat must be 1 to 9999 seconds; found "${heartbeat}"`);
  const tls = readTlsFiles(url, problems);
  const login = readLogin(url, problems);
  if (problems.length > 0) return { problems: url.search.includes('@') ? [MALFORMED] : problems };
  return {
    address: { url: `${url.protocol}//${url.host}${url.pathname}?heartbeat=${heartbeat}`, login, tls },
    problems,
  };
}

/** Everything that is wrong with an `amqp://` or `amqps://` URL. */
export const checkRabbitMqUrl = (url: string): string[] => readRabbitMqUrl(url).problems;
