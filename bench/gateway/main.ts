// POST /api/orders, waiting for the outcome and not, beside a bare Fastify handler.
// Usage: npm run bench -- gateway [--broker rabbitmq|kafka|embedded|URL] [--connections 256] [--seconds 4]
//   [--warm-up 25] [--profile FOLDER]. --warm-up is the most seconds for each row.
import { parseArgs } from 'node:util';
import { loadCatalogue, ORDER_OUTPUTS, STAGES } from '../../tests/fleet/deployment.js';
import { Workload } from '../../tests/fleet/workload.js';
import { ROOT } from '../../tests/support/command.js';
import { makeDataFolder } from '../rig/data-folder.js';
import { drained } from '../rig/drain.js';
import { eachStage, Fleet, type Member, profileOf, vetroRun } from '../rig/fleet.js';
import { passed } from '../rig/metrics.js';
import { positive } from '../rig/options.js';
import { type Own, scope } from '../rig/scope.js';
import { BROKER_OPTION, brokerName, deploy, openServers } from '../rig/servers.js';
import { rounded } from '../rig/statistics.js';
import { checkTotals } from '../rig/totals.js';
import { load, type Target } from './load.js';

const { values } = parseArgs({
  options: {
    broker: { ...BROKER_OPTION, default: [...BROKER_OPTION.default, 'embedded'] },
    connections: { type: 'string', default: '256' },
    seconds: { type: 'string', default: '4' },
    'warm-up': { type: 'string', default: '25' },
    profile: { type: 'string' },
  },
});
const size = {
  connections: positive('connections', values.connections),
  seconds: positive('seconds', values.seconds),
  longestWarmUpSeconds: positive('warm-up', values['warm-up']),
};
const rows: ({ name: string } & Awaited<ReturnType<typeof load>>)[] = [];

async function measure(name: string, target: Target): Promise<void> {
  rows.push({ name, ...(await load(target, size)) });
  console.log(JSON.stringify(rows.at(-1), (_, value) => (typeof value === 'number' ? rounded(value, 1) : value)));
}

async function bothWays(name: string, target: Omit<Target, 'mode'>): Promise<void> {
  await measure(`${name}, waiting`, { ...target, mode: 'wait' });
  await measure(`${name}, respond-async`, { ...target, mode: 'async' });
}

async function bare(own: Own): Promise<void> {
  const fleet = new Fleet(own, {});
  const [server] = (await fleet.start({ bare: [process.execPath, `${ROOT}bench/gateway/bare.js`] })) as [Member];
  await fleet.ready();
  const work = new Workload();
  await measure('Bare Fastify', { server, work, mode: 'echo', settle: async () => work.expected.clear() });
}

async function onBroker(own: Own, choice: string): Promise<void> {
  const servers = await openServers(own, choice);
  const { env, sql, outsider, queue } = await deploy(own, servers);
  const work = new Workload();
  await loadCatalogue(work, env);
  const fleet = new Fleet(own, env, profileOf(values.profile, brokerName(servers)));
  const members = await fleet.start(eachStage(['gateway', ...STAGES]));
  await fleet.ready();
  async function settle(): Promise<void> {
    await drained(fleet, work.expected.size, () => passed(members.at(-1) as Member, 'operate'));
    await outsider.purge([...ORDER_OUTPUTS, 'stage.aggregate'].map(queue));
  }
  await bothWays(brokerName(servers), { server: members[0] as Member, work, settle });
  await checkTotals(sql, work);
}

async function embedded(own: Own): Promise<void> {
  const folder = await makeDataFolder(own);
  const work = new Workload();
  await loadCatalogue(work, folder.env);
  const fleet = new Fleet(own, folder.env, profileOf(values.profile, 'embedded'));
  const [server] = (await fleet.start({ all: vetroRun() })) as [Member];
  await fleet.ready();
  const settle = async (): Promise<void> =>
    void (await drained(fleet, work.expected.size, () => passed(server, 'aggregate')));
  await bothWays('Embedded', { server, work, settle });
  await fleet.stop(server);
  await folder.checkTotals(work);
}

await scope(bare);
for (const choice of values.broker)
  await scope((own) => (choice === 'embedded' ? embedded(own) : onBroker(own, choice)));
console.table(
  rows.map(({ name, rate, tookMs, aloneMs, cpuUsPerRequest, isFlat }) => ({
    [`${size.connections} connections`]: isFlat ? name : `${name} (NOT FLAT)`,
    'requests/s': rounded(rate),
    'of bare': rounded(rate / (rows[0]?.rate ?? 0), 3),
    'median / 99th ms': tookMs.join(' / '),
    'alone, ms': aloneMs.join(' / '),
    'CPU µs/request': rounded(cpuUsPerRequest),
  })),
);
