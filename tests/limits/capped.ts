/** A heap in which a parser that builds what it is given, before it looks at the size, dies. */
export const CAPPED = { NODE_OPTIONS: '--max-old-space-size=128' };

export const MIB = 1024 * 1024;

/** A JSON list of one member, over and over, that leaves a little of a message's size limit. */
export const fullList = (member: string): string =>
  `[${`${member},`.repeat((MIB - 1000) / (member.length + 1))}${member}]`;

export const nested = (levels: number): string => '['.repeat(levels) + ']'.repeat(levels);

export const orderOf = (id: string, items = '[{"productId":"p-1","quantity":2}]'): string =>
  `{"orderId":"${id}","customerId":"c-1","items":${items}}`;

export const utf16 = (text: string): Buffer => Buffer.from(`\uFEFF${text}`, 'utf16le');
