import { useState } from 'preact/hooks';
import { announce, Confirm, useAction } from './acting.js';
import { command, type Queries } from './api.js';
import { indented } from './format.js';
import { Badge, Fields, Loaded, MessageLink, Notice, ProblemNotice, Time, TraceLink } from './parts.js';
import { goTo } from './place.js';
import { useQuery } from './polling.js';

type Failure = Queries['failure'];

export const FAILURE_STATUS = { open: 'Open', replayed: 'Replayed', discarded: 'Discarded', resolved: 'Resolved' };

const ORIGIN_TITLES: Record<keyof Failure['origin'], string> = {
  name: 'Read from',
  key: 'Record key',
  partition: 'Partition',
  offset: 'Offset',
  timestamp: 'Sent',
  exchange: 'Exchange',
  routingKey: 'Routing key',
  type: 'Type',
  source: 'Event source',
  subject: 'Subject',
};

function OriginFacts({ origin }: Pick<Failure, 'origin'>) {
  const facts = Object.entries(origin).filter(([, value]) => value !== '');
  if (facts.length === 0) return null;
  return (
    <dl class="facts origin card padded" aria-label="Origin">
      {facts.map(([name, value]) => (
        <div key={name}>
          <dt>{ORIGIN_TITLES[name as keyof typeof origin]}</dt>
          <dd>{name === 'timestamp' ? (new Date(value).toJSON() ?? value) : value}</dd>
        </div>
      ))}
    </dl>
  );
}

function placeholderOf({ isTombstone, isText }: Failure): string {
  if (isTombstone) return 'It is a tombstone, which has no value.';
  return isText ? 'It has no body of its own.' : 'The bytes could not be decoded. Type the value as JSON.';
}

function Mend({ flow, failure }: { flow: string; failure: Failure }) {
  const { ref, version, stage, status } = failure;
  const [original] = useState(() => indented(failure.body).replace(/\r\n?/g, '\n'));
  const [text, setText] = useState(original);
  const [isDiscarding, setDiscarding] = useState(false);
  const { busy, problem, run } = useAction();
  const isEdited = text !== original;
  const isOpen = status === 'open';

  async function settle(action: 'replay' | 'discard'): Promise<void> {
    const body = action === 'replay' && isEdited ? text : undefined;
    const { done, id } = await command(flow, 'settle', { ref, version, action, body });
    if (done === 0) return announce('Nothing was done: this failure has changed since it was shown');
    announce(action === 'replay' ? 'Replayed' : 'Discarded');
    if (action === 'replay') goTo(flow, 'messages', { id });
  }

  return (
    <section class="card padded stack">
      {failure.hexDump !== null && (
        <figure class="bytes">
          <figcaption>The message as it came, which is not text</figcaption>
          <pre>{failure.hexDump}</pre>
        </figure>
      )}
      <label>
        {failure.isText
          ? 'The message as it came'
          : 'To change it, edit this text. Otherwise a replay sends the bytes above.'}
        <textarea
          rows={Math.min(Math.max(original.split('\n', 24).length + 1, 6), 24)}
          spellcheck={false}
          readOnly={!isOpen || !failure.isEditable}
          placeholder={placeholderOf(failure)}
          value={text}
          onInput={({ currentTarget }) => setText(currentTarget.value)}
        />
      </label>
      <ProblemNotice title="It was not replayed" problem={problem} />
      {isOpen && (
        <div class="row">
          <button type="button" class="primary" aria-disabled={busy} onClick={() => run(() => settle('replay'))}>
            {isEdited ? 'Replay with changes' : 'Replay'}
          </button>
          {isEdited && (
            <button type="button" onClick={() => setText(original)}>
              Undo changes
            </button>
          )}
          <button type="button" class="danger" onClick={() => setDiscarding(true)}>
            Discard
          </button>
          <span class="soft small">
            {failure.resumes && !isEdited ? `A replay resumes at ${stage}.` : 'A replay starts at the first stage.'}
            {(isEdited || !failure.resumes) &&
              failure.committedStages.length > 0 &&
              ` These stages have already committed it, and will not write or publish again: ${failure.committedStages.join(', ')}.`}
          </span>
        </div>
      )}
      {isDiscarding && (
        <Confirm
          title="Discard this failure?"
          verb="Discard"
          danger
          onClose={() => setDiscarding(false)}
          onConfirm={() => settle('discard')}
        >
          <p>The message will not be processed, and cannot be replayed afterwards.</p>
        </Confirm>
      )}
    </section>
  );
}

export function FailurePage({ flow, failureRef }: { flow: string; failureRef: string }) {
  const polled = useQuery(flow, 'failure', { ref: failureRef }, 5000);
  return (
    <Loaded from={polled}>
      {(failure) => (
        <>
          <div class="row apart">
            <div class="row">
              <h1>
                {failure.kind === 'dead' ? 'A dead letter' : 'Rejected'} at {failure.stage}
              </h1>
              <Badge tone={failure.status === 'open' ? 'bad' : 'plain'}>{FAILURE_STATUS[failure.status]}</Badge>
            </div>
            {failure.trace && <TraceLink trace={failure.trace} />}
          </div>
          <Notice tone={failure.status === 'open' ? 'bad' : 'plain'} title={failure.code}>
            {failure.fields.length > 0 ? <Fields fields={failure.fields} /> : <p>{failure.reason}</p>}
          </Notice>
          <dl class="facts card padded">
            <div>
              <dt>Message and its journey</dt>
              <dd>
                <MessageLink flow={flow} id={failure.id} />
              </dd>
            </div>
            <div>
              <dt>First failed</dt>
              <dd>
                <Time at={failure.createdAt} />
              </dd>
            </div>
            <div>
              <dt>Attempts</dt>
              <dd>{failure.attempts}</dd>
            </div>
          </dl>
          <OriginFacts origin={failure.origin} />
          <Mend key={failure.ref} flow={flow} failure={failure} />
        </>
      )}
    </Loaded>
  );
}
