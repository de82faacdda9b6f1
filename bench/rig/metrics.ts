import type { Member } from './fleet.js';
import { sum } from './statistics.js';

/** The messages that have passed a stage in this process, by its own count. */
export async function passed({ url }: Member, stage: string): Promise<number> {
  const lines = (await (await fetch(`${url}/metrics`)).text()).split('\n');
  const counts = lines.filter(
    (line) =>
      line.startsWith('vetro_messages_total{') &&
      line.includes(`stage="${stage}"`) &&
      line.includes('outcome="passed"'),
  );
  return sum(counts.map((line) => Number(line.slice(line.lastIndexOf(' ')))));
}
