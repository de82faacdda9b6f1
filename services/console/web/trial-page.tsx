import { useState } from 'preact/hooks';
import { useAction } from './acting.js';
import { command } from './api.js';
import { Loaded, ProblemNotice } from './parts.js';
import { goTo, type PageProps } from './place.js';
import { useQuery } from './polling.js';

function TrialForm({ flow, example }: { flow: string; example: unknown }) {
  const [body, setBody] = useState(JSON.stringify(example, null, 2));
  const { busy, problem, run } = useAction();
  const send = () =>
    run(async (once) => goTo(flow, 'messages', { id: (await command(flow, 'trial', { once, body })).id }));
  return (
    <section class="card padded stack narrow">
      <label>
        The message, as JSON
        <textarea
          rows={14}
          spellcheck={false}
          value={body}
          onInput={({ currentTarget }) => setBody(currentTarget.value)}
        />
      </label>
      <ProblemNotice title="It was not sent" problem={problem} />
      <div class="row">
        <button type="button" class="primary" aria-disabled={busy} onClick={send}>
          Send and follow it
        </button>
        <span class="soft small">It is a real message, with real effects.</span>
      </div>
    </section>
  );
}

export function TrialPage({ flow }: PageProps) {
  const trial = useQuery(flow, 'trial', {}, 60_000);
  return (
    <>
      <h1>Send a trial message to {flow}</h1>
      <Loaded from={trial}>{({ example }) => <TrialForm flow={flow} example={example} />}</Loaded>
    </>
  );
}
