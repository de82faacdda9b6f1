import { logCatalogue } from '@vetro/core';

export const HTTP_LOGS = logCatalogue('VETRO', {
  breakerOpened: [140, 'warn', 'Calls to {api} are held back: {reason}'],
  breakerClosed: [141, 'info', '{api} answers again'],
  doubtEnded: [142, 'warn', '{api} is up but its calls still fail, so they now count as faults'],
});
