import { render } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Toast } from './acting.js';
import { ActionsPage } from './actions-page.js';
import { events, type Queries } from './api.js';
import { Progress } from './bulk.js';
import { FailurePage } from './failure-page.js';
import { FailuresPage } from './failures-page.js';
import { FlowPage } from './flow-page.js';
import { GroupsPage } from './groups-page.js';
import { JourneyPage } from './journey-page.js';
import { MessagesPage } from './messages-page.js';
import { Empty, Loaded } from './parts.js';
import { type PageProps, usePlace } from './place.js';
import { type Polled, usePolled, useQuery } from './polling.js';
import { TokenGate } from './token-gate.js';
import { TopBar } from './top-bar.js';
import { TrialPage } from './trial-page.js';

function Page({ page, overview, ...props }: PageProps & { page: string; overview: Polled<Queries['overview']> }) {
  const { flow, params } = props;
  switch (page) {
    case 'flow':
      return <FlowPage {...props} overview={overview} />;
    case 'messages':
      if (!params.id) return <MessagesPage {...props} />;
      return <JourneyPage flow={flow} id={params.id} loads={overview.data?.stages ?? []} />;
    case 'failures':
      return params.ref ? <FailurePage flow={flow} failureRef={params.ref} /> : <FailuresPage {...props} />;
    case 'groups':
      return <GroupsPage {...props} />;
    case 'actions':
      return <ActionsPage {...props} />;
    case 'trial':
      return <TrialPage {...props} />;
    default:
      return <Empty title="There is no such page">Choose one above.</Empty>;
  }
}

function Console({ flows }: { flows: readonly string[] }) {
  const { page, params, ...place } = usePlace();
  const flow = place.flow || (flows[0] ?? '');
  const overview = useQuery(flow, 'overview', { range: params.range });
  const failures = overview.data?.stages.reduce((total, stage) => total + stage.failures, 0) ?? 0;
  const main = useRef<HTMLElement>(null);
  const view = [flow, page, params.id, params.ref].join('\n');
  const firstView = useRef<string | undefined>(view);
  // As after a page load, the keyboard goes on from the top of what is new.
  useLayoutEffect(() => {
    if (view === firstView.current) return;
    firstView.current = undefined;
    main.current?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }, [view]);
  return (
    <>
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <TopBar flows={flows} flow={flow} page={page} failures={failures} />
      <main ref={main} tabIndex={-1}>
        {overview.data?.running.map((action) => (
          <Progress key={action.ref} flow={flow} action={action} />
        ))}
        <Page key={view} flow={flow} page={page} params={params} overview={overview} />
      </main>
      <Toast />
    </>
  );
}

function Flows() {
  const flows = usePolled<string[]>('flows', 30_000);
  if (flows.data) return <Console flows={flows.data} />;
  return (
    <main>
      <Loaded from={flows}>{() => null}</Loaded>
    </main>
  );
}

function App() {
  const [isLocked, setLocked] = useState(false);
  useLayoutEffect(() => events.addEventListener('unauthorized', () => setLocked(true)), []);
  return isLocked ? <TokenGate onOpen={() => setLocked(false)} /> : <Flows />;
}

// The second click of a double click would land on whatever the first has put in the button's place.
addEventListener(
  'click',
  (event) => {
    if (event.detail < 2 || !(event.target as Element).closest('button, .button')) return;
    event.preventDefault();
    event.stopPropagation();
  },
  { capture: true },
);

render(<App />, document.body.appendChild(document.createElement('div')));
