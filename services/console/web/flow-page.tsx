import type { Queries } from './api.js';
import { counted, duration } from './format.js';
import { Loaded, Notice } from './parts.js';
import { goTo, linkTo, type PageProps } from './place.js';
import type { Polled } from './polling.js';
import { StageRow } from './stage-row.js';

type Overview = Queries['overview'];
type Bottleneck = NonNullable<Overview['bottleneck']>;

const RANGES = { '5m': '5 minutes', '1h': '1 hour' };

function StartCommand({ stage }: { stage: string }) {
  return <code>vetro run --stages {stage}</code>;
}

function BottleneckNotice({ bottleneck, stages }: Pick<Overview, 'stages'> & { bottleneck: Bottleneck }) {
  const { stage, cause, backlog, waitingAt, drainS } = bottleneck;
  const host = stages.find((one) => one.stage === stage)?.host ?? stage;
  const waiting = `${counted(backlog, 'message')} ${backlog === 1 ? 'waits' : 'wait'}${waitingAt === stage ? '' : ` at ${waitingAt}`}`;
  if (cause === 'slow') {
    return (
      <Notice tone="warn" title={`${stage} needs more workers`}>
        <p>
          {waiting},{' '}
          {drainS === null ? 'and none has just finished' : `${duration(drainS * 1000)} of work at this rate`}. Add one
          with <StartCommand stage={host} />
        </p>
      </Notice>
    );
  }
  const [title, advice] = {
    paused: ['is paused', 'Resume it to let them through.'],
    outage: ['is held up', 'It resumes by itself when what it depends on is back. More workers will not help.'],
    unstaffed: ['has no worker', 'Start one with '],
  }[cause];
  return (
    <Notice tone={cause === 'paused' ? 'warn' : 'bad'} title={`${stage} ${title}`}>
      <p>
        {waiting}. {advice}
        {cause === 'unstaffed' && <StartCommand stage={host} />}
      </p>
    </Notice>
  );
}

/** The one thing that an operator should know first. */
function Verdict({ flow, overview: { stages, bottleneck } }: { flow: string; overview: Overview }) {
  if (bottleneck) return <BottleneckNotice bottleneck={bottleneck} stages={stages} />;
  const unread = stages.flatMap(({ sources = [] }) => sources).filter(({ backlog }) => backlog === null);
  if (unread.length > 0) {
    return (
      <Notice tone="bad" title={`The backlog of ${unread.map(({ name }) => name).join(', ')} cannot be read`}>
        <p>{unread[0]?.problem}</p>
      </Notice>
    );
  }
  if (stages.some(({ backlog }) => backlog === null)) {
    return (
      <Notice tone="bad" title="The broker does not answer">
        <p>Backlogs are unknown until it does.</p>
      </Notice>
    );
  }
  const still = stages.filter(({ workers, pause, problems }) => workers === 0 || pause !== null || problems.length > 0);
  if (still.length > 0) {
    return (
      <Notice tone="warn" title={`Not taking messages: ${still.map(({ stage }) => stage).join(', ')}`}>
        <p>Nothing waits there yet.</p>
      </Notice>
    );
  }
  const failures = stages.reduce((total, stage) => total + stage.failures, 0);
  const isIdle = stages.every(({ rate, backlog }) => rate === 0 && backlog === 0);
  const action = (failures > 0 || isIdle) && (
    <a class="button" href={linkTo(flow, failures > 0 ? 'failures' : 'trial')}>
      {failures > 0 ? `See ${counted(failures, 'failure')}` : 'Send a trial message'}
    </a>
  );
  return (
    <Notice tone="good" title={isIdle ? 'Ready and idle' : 'Every stage keeps up'} action={action}>
      <p>Each stage has a worker, and no backlog is building.</p>
    </Notice>
  );
}

export function FlowPage({ flow, params, overview }: PageProps & { overview: Polled<Overview> }) {
  return (
    <>
      <div class="row apart">
        <h1>{flow}</h1>
        <div class="switch">
          {Object.entries(RANGES).map(([range, text]) => (
            <button
              key={range}
              type="button"
              aria-pressed={range === (params.range ?? '5m')}
              onClick={() => goTo(flow, 'flow', { range })}
            >
              {text}
            </button>
          ))}
        </div>
      </div>
      <Loaded from={overview}>
        {(data) => (
          <>
            {!overview.problem && <Verdict flow={flow} overview={data} />}
            <section class="card" aria-label="Stages">
              <div class="legend" aria-hidden="true">
                <span>Stage</span>
                <span>Backlog</span>
                <span>Rate</span>
                <span>Latency</span>
                <span>Failures</span>
              </div>
              <ol>
                {data.stages.map((stage) => (
                  <StageRow key={stage.stage} flow={flow} stage={stage} overview={data} />
                ))}
              </ol>
            </section>
          </>
        )}
      </Loaded>
    </>
  );
}
