import { readFileSync } from 'node:fs';
import { executor, silentLog } from '@vetro/core';
import { openDatabase } from '@vetro/store';
import { Exposition } from '@vetro/telemetry';
import { createDatabase, describeWith, eventually } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { FleetGauges } from '../process/fleet-gauges.js';
import { items, scene } from '../scene.test-support.js';
import { DEFAULT_TUNING } from '../tuning.js';

const PAGE = readFileSync(new URL('../../../../docs/operating.md', import.meta.url), 'utf8');
const [FIND, SKIP] = Array.from(PAGE.matchAll(/```sql\n(.*?)```/gs), ([, statement]) => statement);

describeWith('postgres', 'a stuck ordered key', () => {
  it("shows in the metrics, and is found and freed by the manual's SQL", async () => {
    const made = await createDatabase();
    const database = await openDatabase(made.url, { log: silentLog });
    onTestFinished(() => database.close().then(made.drop));
    const seen: string[] = [];
    const tested = items({ ordered: true })
      .stage('validate', executor({ name: 'Pass', execute() {} }))
      .stage('enrich', executor({ name: 'Note', execute: ({ id }) => void seen.push(id) }));
    const fleet = scene(database, tested, { prefix: '' });
    const queue = 'items.stage.enrich';
    const send = (key: string, ...ids: string[]) => fleet.send(ids.map((id) => ({ id, key })));
    const run = async (statement: string) => (await database.query(statement.replace("'orders'", "'items'"))).rows;
    async function scrape(): Promise<string> {
      const out = new Exposition();
      await new FleetGauges(
        tested.definition,
        { database, transport: fleet.transport },
        DEFAULT_TUNING,
        silentLog,
      ).write(out);
      return out.toString();
    }

    await fleet.start({ stages: ['validate'] });
    await send('c-1', 'a', 'lost', 'lost too');
    await eventually(() => fleet.transport.messages(queue).length === 3);
    await fleet.transport.publish(fleet.transport.take(queue).slice(0, 1));
    await fleet.start({ stages: ['enrich'] });
    await send('c-1', 'b', 'c');
    await send('c-2', 'other');
    await eventually(async () => {
      expect(await run(FIND)).toMatchObject([{ stage: 'enrich', key: 'c-1', next: '2', parked: '2' }]);
      expect(seen).toEqual(['a', 'other']);
    });

    await database.query("update vetro.parked set parked_at = parked_at - interval '10 minutes'");
    const stuck = await scrape();
    expect(stuck).toContain('vetro_parked_messages{flow="items",stage="enrich"} 2\n');
    expect(stuck).toMatch(/vetro_oldest_message_age_seconds\{flow="items",stage="enrich"\} 6\d\d\b/);

    expect(await run(SKIP)).toEqual([{ skip_lost: '2' }]);
    // A second try must not skip the message that the first one freed.
    expect(await run(SKIP)).toEqual([{ skip_lost: '0' }]);
    await eventually(() => expect(seen).toEqual(['a', 'other', 'b', 'c']));
    expect(await run(FIND)).toEqual([]);
    expect(await scrape()).toContain('vetro_parked_messages{flow="items",stage="enrich"} 0\n');
  });
});
