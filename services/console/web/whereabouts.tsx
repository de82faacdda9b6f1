import type { Queries } from './api.js';
import { FAILURE_STATUS } from './failure-page.js';
import { Notice } from './parts.js';
import { linkTo } from './place.js';

type Journey = Queries['journey'];
type Stages = Queries['overview']['stages'];

function Underway({ journey: { passages, stages, saved, failures }, loads }: { journey: Journey; loads: Stages }) {
  const last = passages.at(-1);
  if (last?.ending === 'rejected' || last?.ending === 'dead' || (!last && failures[0])) {
    const status = failures.find(({ stage }) => !last || stage === last.stage)?.status;
    return (
      <Notice tone="info" title={status ? FAILURE_STATUS[status] : `Failed at ${last?.stage}`}>
        <p>{status === 'replayed' ? 'No stage has been seen to finish it since.' : 'Its failure is no longer open.'}</p>
      </Notice>
    );
  }
  const seenAt = last?.stage ?? saved?.stage;
  if (!seenAt) {
    return (
      <Notice tone="info" title="Queued">
        <p>It was sent from the console, and no stage has been seen to finish it yet.</p>
      </Notice>
    );
  }
  const at = stages.findIndex(({ name }) => name === seenAt);
  const goesAgain = last?.ending === 'retried' || last?.ending === 'abandoned';
  if (!goesAgain && at >= 0 && stages[at]?.place !== 'before')
    return <Notice tone="good" title={`Done at ${seenAt}`} />;
  const next = loads.find(({ stage }) => stage === (goesAgain ? seenAt : stages[at + 1]?.name));
  const hold = next?.pause
    ? `is paused: ${next.pause}`
    : next?.workers === 0
      ? 'has no worker'
      : next?.problems[0] && `is held up: ${next.problems[0]}`;
  return (
    <Notice tone="warn" title={goesAgain ? `Waiting for another try at ${seenAt}` : `Last seen leaving ${seenAt}`}>
      {next && (
        <p>
          {hold
            ? `It goes to ${next.stage} next, which ${hold}`
            : goesAgain
              ? last.reason
              : `It goes to ${next.stage} next, unless the flow ended it here.`}
        </p>
      )}
    </Notice>
  );
}

/** Where the message is now. */
export function Whereabouts({ flow, journey, loads }: { flow: string; journey: Journey; loads: Stages }) {
  const { saved, failures } = journey;
  const open = failures.filter(({ status }) => status === 'open');
  return (
    <>
      {saved?.isFinal && <Notice tone="good" title={`Done at ${saved.stage}`} />}
      {open.map(({ ref, kind, stage, reason }) => (
        <Notice
          key={ref}
          tone="bad"
          title={`${kind === 'dead' ? 'A dead letter' : 'Rejected'} at ${stage}`}
          action={
            <a class="button" href={linkTo(flow, 'failures', { ref })}>
              Edit, replay or discard
            </a>
          }
        >
          <p>{reason}</p>
        </Notice>
      ))}
      {!saved?.isFinal && open.length === 0 && <Underway journey={journey} loads={loads} />}
    </>
  );
}
