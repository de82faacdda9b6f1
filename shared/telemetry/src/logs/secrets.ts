export type Environment = Readonly<Record<string, string | undefined>>;

export const HIDDEN = '***';

/** Hiding a shorter value wherever it occurs would blank out ordinary words, and so give it away. */
const LEAST_SECRET_LENGTH = 8;
const SECRET_WORDS = 'password|passwd|passphrase|secret|token|api[_-]?key|private[_-]?key|authorization|cookie';
const SECRET_NAME = new RegExp(`(?:${SECRET_WORDS}|credentials?)$`, 'i');
const SECRET_VARIABLE = /(?:^|_)(?:TOKEN|SECRET|PASSWORD|PASSPHRASE|KEY)$|^PGPASSWORD$/;

// Every repetition is bounded or cannot fail, as these run on users' text.
const URL_PASSWORD = /(:\/\/[^\s:/@]{0,256}:)([^\s/]{1,1024})@/g;
const CREDENTIALS = /\b(Bearer|Basic) (?=[\w.~+/=-]{0,64}[\d=])[\w.~+/=-]{8,}/g;
const JSON_MEMBER = new RegExp(`((?:${SECRET_WORDS})"\\s{0,8}:\\s{0,8}")(?:[^"\\\\]|\\\\.)*`, 'gi');
const PARAMETER = new RegExp(`((?:${SECRET_WORDS})=)[^\\s&;,"']+`, 'gi');

// For settings only. Where the value is one URL, its password may hold any character.
const WHOLE_URL_PASSWORD = /^\s*[a-z]+(:\/\/[^\s:/@]*:)(.+)@/gis;
const PASSWORD_OPTION = /[?&](?:ssl)?password=([^&]+)/gi;

/** Whether a field of this name holds a secret. */
export const isSecretName = (name: string): boolean => SECRET_NAME.test(name);

function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function secretsIn(name: string, value: string): string[] {
  if (SECRET_VARIABLE.test(name)) return [value.trim()];
  if (/^OTEL_.*HEADERS$/.test(name)) return value.split(',').map((pair) => pair.slice(pair.indexOf('=') + 1).trim());
  // A password that is also the user's name, such as `postgres`, is hidden only where it stands as a password.
  const passwords = [...value.matchAll(URL_PASSWORD), ...value.matchAll(WHOLE_URL_PASSWORD)].flatMap(
    ([, start, password = '']) => (start === `://${password}:` ? [] : password),
  );
  return [...passwords, ...Array.from(value.matchAll(PASSWORD_OPTION), ([, password = '']) => password)];
}

/** Hides the secrets of this environment, and whatever has the look of one. */
export function secretHider(env: Environment): (text: string) => string {
  const found = Object.entries(env).flatMap(([name, value]) => secretsIn(name, value ?? ''));
  const secrets = [...new Set([...found, ...found.map(decoded)])]
    .filter(({ length }) => length >= LEAST_SECRET_LENGTH)
    .sort((a, b) => b.length - a.length);
  return (text) =>
    secrets
      .reduce((rest, secret) => rest.replaceAll(secret, HIDDEN), text)
      .replace(URL_PASSWORD, `$1${HIDDEN}@`)
      .replace(CREDENTIALS, `$1 ${HIDDEN}`)
      .replace(JSON_MEMBER, `$1${HIDDEN}`)
      .replace(PARAMETER, `$1${HIDDEN}`);
}
