import { logCatalogue } from '@vetro/core';

export const STORE_LOGS = logCatalogue('VETRO', {
  redisEvicts: [
    40,
    'warn',
    'Redis at {address} evicts keys ({policy}); set maxmemory-policy to noeviction, or outside calls may be repeated',
  ],
  upkeepFailed: [41, 'warn', 'The embedded store could not be vacuumed: {reason}'],
});
