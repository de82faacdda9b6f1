import { useState } from 'preact/hooks';
import { announce, Confirm } from './acting.js';
import { command, type Queries } from './api.js';
import { count, counted, shortened } from './format.js';
import { Empty, Loaded, Pager, Table, Time } from './parts.js';
import { goTo, type PageProps } from './place.js';
import { useQuery } from './polling.js';

type Asked = { action: 'complete' | 'discard'; key: string; size: number };

const VERBS = { complete: 'Complete', discard: 'Discard' };

function Statistics({ open, received, completed, discarded }: NonNullable<Queries['groups']['statistics']>) {
  const figures = { Open: open, Completed: completed, Discarded: discarded, 'Messages taken': received };
  return (
    <dl class="facts card padded">
      {Object.entries(figures).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd class="figure">{count(value)}</dd>
        </div>
      ))}
    </dl>
  );
}

export function GroupsPage({ flow, params }: PageProps) {
  const groups = useQuery(flow, 'groups', { aggregator: params.aggregator, after: params.after });
  const [asked, setAsked] = useState<Asked>();
  const aggregator = Number(params.aggregator ?? 0);
  const stages = groups.data?.stages ?? [];
  return (
    <>
      <div class="row apart">
        <h1>Open groups{stages[aggregator] && ` at ${stages[aggregator]}`}</h1>
        {stages.length > 1 && (
          <div class="switch">
            {stages.map((stage, at) => (
              <button
                key={at}
                type="button"
                aria-pressed={at === aggregator}
                onClick={() => goTo(flow, 'groups', { aggregator: String(at) })}
              >
                {stage}
              </button>
            ))}
          </div>
        )}
      </div>
      <Loaded from={groups}>
        {({ statistics, rows, more }) => (
          <>
            {statistics && <Statistics {...statistics} />}
            {!statistics ? (
              <Empty title="This flow has no aggregator">
                An aggregate step gathers messages into groups, which show here.
              </Empty>
            ) : rows.length === 0 && !params.after ? (
              <Empty title="No group is open">A group opens with the first message for its key.</Empty>
            ) : (
              <div class="card">
                <Table columns={['Key', 'Messages', 'Opened', 'Completes', '']}>
                  {rows.map(({ key, size, openedAt, dueAt }) => (
                    <tr key={key}>
                      <td class="id">{key}</td>
                      <td data-label="Messages">{count(size)}</td>
                      <td data-label="Opened">
                        <Time at={openedAt} />
                      </td>
                      <td data-label="Completes">{dueAt ? <Time at={dueAt} /> : 'with no deadline'}</td>
                      <td class="end">
                        <div class="row">
                          {(['complete', 'discard'] as const).map((action) => (
                            <button
                              key={action}
                              type="button"
                              class={action === 'discard' ? 'danger' : ''}
                              aria-label={`${VERBS[action]} ${key}`}
                              onClick={() => setAsked({ action, key, size })}
                            >
                              {VERBS[action]}
                            </button>
                          ))}
                        </div>
                      </td>
                    </tr>
                  ))}
                </Table>
                <Pager
                  flow={flow}
                  page="groups"
                  params={params}
                  cursor="after"
                  next={more ? rows.at(-1)?.key : undefined}
                />
              </div>
            )}
          </>
        )}
      </Loaded>
      {asked && (
        <Confirm
          title={`${VERBS[asked.action]} the group ${shortened(asked.key, 60)}?`}
          verb={VERBS[asked.action]}
          danger={asked.action === 'discard'}
          onClose={() => setAsked(undefined)}
          onConfirm={async (once) => {
            const { done } = await command(flow, 'group', { once, aggregator, key: asked.key, action: asked.action });
            announce(
              done === 0 ? 'That group had ended already' : asked.action === 'complete' ? 'Completed' : 'Discarded',
            );
          }}
        >
          <p>
            {asked.action === 'complete'
              ? `It is sent on now with the ${counted(asked.size, 'message')} it holds. The next message opens a new group.`
              : `What it has gathered from ${counted(asked.size, 'message')} is dropped for good.`}
          </p>
        </Confirm>
      )}
    </>
  );
}
