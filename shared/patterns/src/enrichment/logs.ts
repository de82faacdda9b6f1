import { logCatalogue } from '@vetro/core';

export const ENRICHMENT_LOGS = logCatalogue('VETRO', {
  addressIgnored: [143, 'warn', '{resource} skipped a message whose address is invalid'],
  itemSetAside: [144, 'warn', 'An unreadable item of {source} was moved to {place}: {reason}'],
  repliesHeld: [145, 'warn', 'Replies cannot be passed between workers: {reason}'],
});
