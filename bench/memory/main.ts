// Each worker's peak memory under a backlog, or its memory over a long, steady run, or with both flags both.
// All run at once, on every broker: a process's memory is its own, and a starved one holds no less.
// Together they can need more than Postgres's default of 100 connections.
// Usage: npm run bench -- memory [--broker rabbitmq|kafka|URL] [--backlog 1000000] [--seconds MOST_FOR_A_STAGE]
//        npm run bench -- memory [--broker rabbitmq|kafka|URL] --soak MINUTES [--rate 200]
import { parseArgs } from 'node:util';
import { positive } from '../rig/options.js';
import { scope } from '../rig/scope.js';
import { BROKER_OPTION, openServers } from '../rig/servers.js';
import { backlogPeaks } from './backlog.js';
import { soak } from './soak.js';

const { values } = parseArgs({
  options: {
    broker: BROKER_OPTION,
    backlog: { type: 'string' },
    seconds: { type: 'string' },
    soak: { type: 'string' },
    rate: { type: 'string', default: '200' },
  },
});
const backlog = values.soak && !values.backlog ? undefined : positive('backlog', values.backlog ?? '1000000');
const seconds = values.seconds === undefined ? Number.POSITIVE_INFINITY : positive('seconds', values.seconds);
const minutes = values.soak === undefined ? undefined : positive('soak', values.soak);
const rate = positive('rate', values.rate);

await Promise.all(
  values.broker.map((choice) =>
    scope(async (own) => {
      const servers = await openServers(own, choice);
      await Promise.all([
        minutes && scope((inner) => soak(inner, servers, minutes, rate)),
        backlog && scope((inner) => backlogPeaks(inner, servers, backlog, seconds)),
      ]);
    }),
  ),
);
