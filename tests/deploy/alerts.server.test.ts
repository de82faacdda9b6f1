import { execFile } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describeWithProgram } from '@vetro/test-servers';
import { expect, it, onTestFinished } from 'vitest';
import { ROOT } from '../support/command.js';
import { alerts } from './manifests.js';

const AT = 'flow="orders",stage="enrich"';

/** For each alert: its series, and that series' values in health and in trouble. */
const CASES = {
  VetroStageHasNoWorkers: [`vetro_workers{${AT}}`, '1x70', '0x70'],
  VetroWorkerNotReady: ['vetro_ready', '1x70', '0x70'],
  VetroFleetUnreadable: ['vetro_fleet_readable{flow="orders"}', '1x70', '0x70'],
  VetroSourceUnreadable: ['vetro_source_readable{flow="orders",source="shop"}', '1x70', '0x70'],
  VetroSilent: ['vetro_ready', '1x70', '1x5'],
  VetroBacklogHigh: [`vetro_backlog_messages{${AT}}`, '500x70', '20000x70'],
  VetroMessagesOld: [`vetro_oldest_message_age_seconds{${AT}}`, '1x70', '0+60x70'],
  VetroDeadLetters: [`vetro_messages_total{${AT},outcome="dead"}`, '3x70', '0x65 1x5'],
  VetroManyRejections: [`vetro_messages_total{${AT},outcome="rejected"}`, '0+1x70', '0+50x70'],
  VetroOutboxStuck: [`vetro_outbox_messages{${AT},state="unsent"}`, '800x70', '9000x70'],
  VetroStagePaused: [`vetro_stage_paused{${AT}}`, '0x70', '1x70'],
  VetroSpansDropped: ['vetro_spans_total{outcome="dropped"}', '9x70', '0+9x70'],
};

describeWithProgram('promtool', 'alert rules', (promtool) => {
  const check = (...args) => promisify(execFile)(promtool, args);

  it('are loaded by a valid configuration', async () => {
    const { stdout } = await check('check', 'config', `${ROOT}deploy/prometheus/prometheus.yml`);
    expect(stdout).toContain(`${alerts.length} rules found`);
  });

  it('each fire in trouble, and not in health', async () => {
    expect(Object.keys(CASES)).toEqual(alerts.map(({ alert }) => alert));
    const traffic = { series: `vetro_messages_total{${AT},outcome="passed"}`, values: '0+100x70' };
    const tests = Object.entries(CASES).flatMap(([alert, [series, ...states]]) =>
      states.map((values, isTrouble) => ({
        interval: '1m',
        input_series: [traffic, { series, values }],
        promql_expr_test: [
          {
            expr: `count(ALERTS{alertname="${alert}",alertstate="firing"})`,
            eval_time: '70m',
            exp_samples: isTrouble ? [{ labels: '{}', value: 1 }] : [],
          },
        ],
      })),
    );
    const folder = await mkdtemp(join(tmpdir(), 'vetro-alerts-'));
    onTestFinished(() => rm(folder, { recursive: true }));
    const file = join(folder, 'cases.yml');
    await writeFile(file, JSON.stringify({ rule_files: [`${ROOT}deploy/prometheus/alerts.yml`], tests }));
    expect((await check('test', 'rules', file)).stdout).toContain('SUCCESS');
  });
});
