import type { Service } from '@vetro/runtime';

export const operatorConsole: Service = {
  name: 'console',
  settings: {},
  start: async () => ({ handle: () => false, stop: async () => {} }),
};
