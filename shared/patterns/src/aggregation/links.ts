// Few enough for the group's row to stay small.
const MAX_LINKS = 20;
const LINK_LENGTH = 56;

/** Only a sampled trace can be followed. */
export function linked(links: string, traceparent: string | undefined): string {
  if (!traceparent || !/^[\da-f-]{54}[13]$/.test(traceparent) || links.length + LINK_LENGTH > MAX_LINKS * LINK_LENGTH)
    return links;
  return links ? `${links} ${traceparent}` : traceparent;
}
