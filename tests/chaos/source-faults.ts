import { setTimeout as sleep } from 'node:timers/promises';
import type { Fault } from './fault.js';

const severed = (how: 'cut' | 'stall', weight: number): Fault => ({
  name: `source-${how === 'cut' ? 'cut' : 'stalled'}`,
  weight,
  holds: 'source link',
  needs: 'source',
  async apply({ source }, dice) {
    const proxies = source?.network.proxies.broker ?? [];
    for (const proxy of proxies) proxy[how]();
    await sleep(how === 'cut' ? dice.between(50, 1000) : dice.between(1000, 8000));
    for (const proxy of proxies) proxy.restore();
    return true;
  },
});

/** Faults of the second broker, which a bridge run reads from. */
export const SOURCE_FAULTS: readonly Fault[] = [
  {
    name: 'source-restarted',
    weight: 2,
    holds: 'source',
    needs: 'source',
    async apply({ source }, dice) {
      await source?.broker.kill();
      await sleep(dice.between(200, 2000));
      await source?.broker.start();
      return true;
    },
  },
  severed('cut', 14),
  severed('stall', 3),
];
