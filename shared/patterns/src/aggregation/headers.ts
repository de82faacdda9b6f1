/** A step sets a header as it is spelt, but one that entered with the message is in lower case. */
export function headerOf(headers: Readonly<Record<string, string>>, name: string): string | undefined {
  return headers[name] ?? headers[name.toLowerCase()];
}
