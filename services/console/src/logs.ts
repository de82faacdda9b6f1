import { logCatalogue } from '@vetro/core';

export const CONSOLE_LOGS = logCatalogue('VETRO', {
  requestFailed: [210, 'error', 'A request to the console failed: {reason}'],
  action: [211, 'info', 'An operator at {actor} asked for {action}: {target}'],
  bulkFailed: [212, 'error', 'An action on many failures stopped: {reason}'],
});
