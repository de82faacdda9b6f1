import type { LogLevel } from '@vetro/core';

export type CodeLevel = LogLevel | 'silent';

const ENTRY = /^([\w.-]+)-(\d+)\s*=\s*(debug|info|warn|error|silent)$/i;

/** Reads `VETRO-020=debug,SHOP-ORDERS-1=silent`. Entries of any other form come back as `unread`. */
export function parseLevels(text = ''): { levels: Map<string, CodeLevel>; unread: string[] } {
  const levels = new Map<string, CodeLevel>();
  const unread: string[] = [];
  for (const entry of text.split(',').map((one) => one.trim())) {
    const [, stem, number, level] = ENTRY.exec(entry) ?? [];
    if (level) levels.set(`${stem}-${number?.padStart(3, '0')}`.toUpperCase(), level.toLowerCase() as CodeLevel);
    else if (entry) unread.push(entry);
  }
  return { levels, unread };
}
