import { Outage, Rejection, silentLog } from '@vetro/core';
import { expect, it, vi } from 'vitest';
import { Exposition } from './exposition.js';
import { Metrics } from './metrics.js';

function scene() {
  const metrics = new Metrics(silentLog);
  async function scrape() {
    const out = new Exposition();
    await metrics.write(out);
    return String(out).replaceAll('flow="shop",stage="pack"', '…').split('\n');
  }
  return { stage: metrics.of('shop', 'pack'), scrape };
}
const passage = { envelope: { enteredAt: 0 }, takenAt: 1000 };

it('counts endings and sorts durations into cumulative buckets', async () => {
  const { stage, scrape } = scene();
  stage.done(passage, 'passed', 1005);
  stage.done(passage, 'retried', 1006, { code: 'fault' });
  const lines = await scrape();
  expect(lines).toEqual(
    expect.arrayContaining([
      'vetro_messages_total{…,outcome="retried"} 1',
      'vetro_messages_total{…,outcome="dead"} 0',
      'vetro_stage_duration_seconds_bucket{…,le="0.005"} 1',
      'vetro_stage_duration_seconds_bucket{…,le="0.01"} 2',
      'vetro_stage_duration_seconds_sum{…} 0.011',
      'vetro_message_age_seconds_bucket{…,le="1"} 0',
    ]),
  );
  expect(lines.join()).not.toContain('vetro_failures_total');
});

it('counts how an executor ends, and runs a lazy thenable once', async () => {
  const { stage, scrape } = scene();
  const run = async (execute, message?) => stage.watch({ name: 'Weigh' }, undefined, execute, message);
  const then = vi.fn((resolve) => resolve(1));
  expect(await run(() => ({ then }))).toBe(1);
  await run(() => {}, { failure: { error: new Rejection('heavy', 'Too heavy') } });
  await expect(run(() => Promise.reject(new Outage('Down')))).rejects.toThrow('Down');
  await expect(run(() => JSON.parse('{'))).rejects.toThrow(SyntaxError);
  expect(then).toHaveBeenCalledOnce();
  const lines = await scrape();
  for (const outcome of ['passed', 'rejected', 'outage', 'fault'])
    expect(lines).toContain(`vetro_executor_runs_total{…,executor="Weigh",outcome="${outcome}"} 1`);
});

it('bounds and escapes labels', async () => {
  const { stage, scrape } = scene();
  stage.telemetry.count('odd', 2, 'a"\n\\');
  for (let at = 0; at < 1000; at++) {
    stage.done(passage, 'rejected', 1000, { code: `code-${at}` });
    stage.telemetry.count(`event-${at}`, 1, `label-${at}`);
  }
  const lines = await scrape();
  expect(lines).toContain(String.raw`vetro_events_total{…,event="odd",label="a\"\n\\"} 2`);
  expect(lines).toContain('vetro_failures_total{…,code="other"} 970');
  expect(lines.length).toBeLessThan(200);
});

it('leaves out a gauge that fails', async () => {
  const { stage, scrape } = scene();
  stage.telemetry.gauge('open_groups', async () => 7, 'Invoice');
  stage.telemetry.gauge('failing', () => Promise.reject(new Error('Down')));
  const lines = await scrape();
  expect(lines).toContain('vetro_open_groups{…,aggregator="Invoice"} 7');
  expect(lines.join()).not.toContain('vetro_readings');
});
