import { actionText } from './actions-page.js';
import type { Queries } from './api.js';
import { FAILURE_STATUS } from './failure-page.js';
import { indented } from './format.js';
import { Badge, Empty, Loaded, Time, TraceLink } from './parts.js';
import { linkTo } from './place.js';
import { useQuery } from './polling.js';
import { Timeline } from './timeline.js';
import { Whereabouts } from './whereabouts.js';

type Journey = Queries['journey'];
type Stages = Queries['overview']['stages'];

function Records({ flow, journey: { saved, failures, actions } }: { flow: string; journey: Journey }) {
  return (
    <div class="stack">
      {saved?.text && (
        <section class="card">
          <header>
            <h2>Saved at {saved.stage}</h2>
          </header>
          <pre>{indented(saved.text)}</pre>
        </section>
      )}
      {failures.length + actions.length > 0 && (
        <section class="card">
          <header>
            <h2>Failures and actions</h2>
          </header>
          <ul class="entries">
            {failures.map(({ ref, code, stage, status }) => (
              <li key={`failure ${ref}`} class="row apart">
                <a class="text" href={linkTo(flow, 'failures', { ref })}>
                  {code} at {stage}
                </a>
                <Badge tone={status === 'open' ? 'bad' : 'plain'}>{FAILURE_STATUS[status]}</Badge>
              </li>
            ))}
            {actions.map((action) => (
              <li key={action.ref} class="row apart">
                <span class="text">
                  {actionText(action)} {action.note && <span class="soft">{action.note}</span>}
                </span>
                <span class="soft small">
                  <Time at={action.beganAt} />
                </span>
              </li>
            ))}
          </ul>
        </section>
      )}
    </div>
  );
}

export function JourneyPage({ flow, id, loads }: { flow: string; id: string; loads: Stages }) {
  const journey = useQuery(flow, 'journey', { id }, 1000);
  return (
    <>
      <div class="row apart">
        <h1>
          Message <span class="id">{id}</span>
        </h1>
        <div class="row">
          {journey.data?.traces.map((trace) => (
            <TraceLink key={trace.id} trace={trace} />
          ))}
        </div>
      </div>
      <Loaded from={journey}>
        {(data) =>
          data.passages.length + data.failures.length + data.actions.length === 0 && !data.saved ? (
            <Empty title="Nothing is known under this id">
              Ids must match exactly. The message may still wait on a queue, or its record may have expired. This page
              keeps looking.
            </Empty>
          ) : (
            <>
              <Whereabouts flow={flow} journey={data} loads={loads} />
              <div class="columns">
                <div class="stack">
                  {data.isCut && <p class="soft">Only the latest {data.passages.length} passages are shown.</p>}
                  <Timeline passages={data.passages} />
                  {data.passages.length === 0 && (
                    <Empty title="No journey is recorded">
                      Under load only a sample of journeys is kept, and old ones expire. Results and failures are kept
                      regardless.
                    </Empty>
                  )}
                </div>
                <Records flow={flow} journey={data} />
              </div>
            </>
          )
        }
      </Loaded>
    </>
  );
}
