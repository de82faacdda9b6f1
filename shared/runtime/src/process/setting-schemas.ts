import { z } from 'zod';

/** A setting that is a whole number. */
export function wholeNumber(fallback: number, least: number, most = 2 ** 31 - 1) {
  const error = `must be a whole number from ${least} to ${most}`;
  return z.coerce.number(error).int(error).min(least, error).max(most, error).default(fallback);
}

export function oneOf<const Words extends readonly [string, ...string[]]>(words: Words, fallback: Words[number]) {
  return z.enum(words, `must be one of ${words.join(', ')}`).default(fallback as never);
}

export function checkedUrl(check: (url: string) => string[]) {
  return z
    .string()
    .trim()
    .superRefine((url, context) => {
      for (const message of check(url)) context.addIssue(message);
    })
    .optional();
}

export function urlOf(...schemes: string[]) {
  return checkedUrl((url) => {
    if (!schemes.some((scheme) => url.startsWith(`${scheme}://`)))
      return [`must start with ${schemes.map((scheme) => `${scheme}://`).join(' or ')}`];
    // A Postgres URL may have no host, with the socket's folder among its options.
    return URL.canParse(url.replace('@/', '@localhost/'))
      ? []
      : ['is not a URL; percent-encode any / ? # or % in the password'];
  });
}

/** A setting that holds a bearer token. */
export function tokenSetting(description: string) {
  const error = 'takes printable ASCII characters, without spaces';
  return z
    .string()
    .trim()
    .regex(/^[!-~]+$/, error)
    .optional()
    .describe(description);
}
