import { useState } from 'preact/hooks';
import { announce, Confirm, useAction } from './acting.js';
import { command, type Queries } from './api.js';
import { Endpoints } from './endpoints.js';
import { count, counted, duration, rate } from './format.js';
import { Badge } from './parts.js';
import { linkTo } from './place.js';
import { Trend } from './trend.js';

type Overview = Queries['overview'];
type Stage = Overview['stages'][number];

function Workers({ stage: { reports, workerIds, retrying, oldestAgeMs } }: { stage: Stage }) {
  if (reports.length === 0) return <p class="small soft">No worker</p>;
  return (
    <details class="small">
      <summary>
        {counted(reports.length, 'worker')}
        {retrying > 0 && `, ${count(retrying)} to retry`}
      </summary>
      <ul class="soft text">
        {reports.map((report, at) => (
          <li key={workerIds[at]}>
            {report.host}, pid {report.pid}, version {report.flowVersion}: {rate(report.rate)}, holds{' '}
            {count(report.holding)}
          </li>
        ))}
        {oldestAgeMs > 0 && <li>The oldest message in hand entered {duration(oldestAgeMs)} ago</li>}
      </ul>
    </details>
  );
}

export function StageRow({ flow, stage, overview }: { flow: string; stage: Stage; overview: Overview }) {
  const [isAsking, setAsking] = useState(false);
  const { busy, problem, run } = useAction();
  const { stage: name, pause, series, failures } = stage;
  const isPaused = pause !== null;
  const problems = isPaused ? [] : stage.problems;
  const isMarked = overview.bottleneck?.stage === name;
  const tone = isPaused ? 'info' : stage.workers === 0 || problems.length > 0 ? 'bad' : isMarked ? 'warn' : 'good';
  const scale = { from: overview.from, stepMs: overview.stepMs };
  // One scale for all stages, so that a few messages on their way do not look like a pile.
  const longestBacklog = Math.max(20, ...overview.stages.flatMap((one) => one.series.backlog.map(Number)));
  const resume = () =>
    run(async (once) => {
      await command(flow, 'resume', { once, stage: name });
      announce(`Resumed ${name}`);
    });
  return (
    <li class={`stage ${tone} ${isMarked ? 'marked' : ''}`} aria-label={name}>
      <div class="name">
        <div class="row">
          <h2>{name}</h2>
          {isMarked && <Badge tone="warn">Bottleneck</Badge>}
          {isPaused && <Badge tone="info">Paused</Badge>}
          {problems.length > 0 && <Badge tone="bad">Held up</Badge>}
        </div>
        <p class="steps soft small" title={stage.steps.join(', ')}>
          {stage.steps.join(', ')}
        </p>
        <Workers stage={stage} />
      </div>
      <Trend
        label="Backlog"
        now={stage.backlog}
        points={series.backlog}
        top={longestBacklog}
        format={count}
        {...scale}
      />
      <Trend label="Rate" now={stage.rate} points={series.rate} format={rate} {...scale} />
      <Trend
        label="Latency"
        now={stage.rate > 0 ? stage.latencyMs : null}
        points={series.latencyMs}
        format={duration}
        {...scale}
      />
      <dl class={`failed ${failures === 0 ? 'none' : ''}`}>
        <dt>Failures</dt>
        <dd>
          {failures === 0 ? (
            <span class="soft">None</span>
          ) : (
            <a
              class="figure"
              href={linkTo(flow, 'failures', { stage: name })}
              aria-label={`${counted(failures, 'failure')} at ${name}`}
            >
              {count(failures)}
            </a>
          )}
        </dd>
      </dl>
      <button
        type="button"
        class={isPaused ? 'primary' : ''}
        aria-label={`${isPaused ? 'Resume' : 'Pause'} ${name}`}
        aria-disabled={busy}
        onClick={isPaused ? resume : () => setAsking(true)}
      >
        {isPaused ? 'Resume' : 'Pause'}
      </button>
      <Endpoints stage={stage} />
      {isPaused && (
        <p class="why">
          <span class="soft">Paused by an operator:</span> {pause}
        </p>
      )}
      {problems.map((text) => (
        <p class="why" key={text}>
          <span class="soft">Not taking messages:</span> {text}
        </p>
      ))}
      {problem && (
        <p class="why" role="alert">
          It was not resumed: {problem.message}
        </p>
      )}
      {isAsking && (
        <Confirm
          title={`Pause ${name}?`}
          verb="Pause"
          onClose={() => setAsking(false)}
          onConfirm={async (once, form) => {
            await command(flow, 'pause', { once, stage: name, reason: String(form.get('reason')) });
            announce(`Paused ${name}`);
          }}
        >
          <p>Every worker finishes what it holds and takes no more. Messages wait on the queue.</p>
          <label>
            Reason, for whoever looks next
            <input name="reason" required maxLength={500} autoComplete="off" />
          </label>
        </Confirm>
      )}
    </li>
  );
}
