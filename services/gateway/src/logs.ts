import { logCatalogue } from '@vetro/core';

export const GATEWAY_LOGS = logCatalogue('VETRO', {
  requestFailed: [900, 'error', 'A request to the gateway failed: {reason}'],
  routeLeftOut: [901, 'error', 'A route is not served: {reason}'],
  headerLeftOut: [902, 'warn', 'The reply header {header} cannot be sent over HTTP'],
  cannotQueue: [903, 'warn', 'The gateway cannot queue messages: {reason}'],
  canQueue: [904, 'info', 'The gateway can queue messages again'],
});
