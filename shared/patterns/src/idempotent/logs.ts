import { logCatalogue } from '@vetro/core';

export const IDEMPOTENT_LOGS = logCatalogue('VETRO', {
  idLeft: [110, 'warn', 'The idempotent repository could not be told how a message ended: {reason}'],
});
