import { logCatalogue } from '@vetro/core';

export const ENRICHMENT_LOGS = logCatalogue('VETRO', {
  breakerOpened: [140, 'warn', 'Calls to {api} are held back: {reason}'],
  breakerClosed: [141, 'info', '{api} answers again'],
  doubtEnded: [142, 'warn', '{api} is up but its calls still fail, so they now count as faults'],
  addressIgnored: [143, 'warn', '{resource} skipped a message whose address is invalid'],
  itemSetAside: [144, 'warn', 'An unreadable item of {source} was moved to {place}: {reason}'],
  repliesHeld: [145, 'warn', 'Replies cannot be passed between workers: {reason}'],
});
