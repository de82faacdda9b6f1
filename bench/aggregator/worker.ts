// Takes one of Vetro's measurements in a process of its own, so that the memory is that of a worker alone.
import { openGroups } from './open-groups.js';
import { vetroRate } from './rate.js';

const [url, given] = process.argv.slice(2) as [string, string];
const task = JSON.parse(given);
console.log(JSON.stringify(await (task.groups ? openGroups(url, task.groups, task.timeoutMs) : vetroRate(url, task))));
process.exit(0);
