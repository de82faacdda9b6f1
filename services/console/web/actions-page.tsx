import type { Queries } from './api.js';
import { count } from './format.js';
import { Badge, Empty, Loaded, MessageLink, Pager, Table, Time, type Tone } from './parts.js';
import type { PageProps } from './place.js';
import { useQuery } from './polling.js';

type Action = Queries['actions']['rows'][number];

const VERBS: Record<Action['kind'], string> = {
  replay: 'Replay',
  edit: 'Edit and replay',
  discard: 'Discard',
  pause: 'Pause',
  resume: 'Resume',
  complete_group: 'Complete the group',
  discard_group: 'Discard the group',
  trial: 'Send a trial message to',
};
const STATES: Record<Action['state'], [Tone, string]> = {
  running: ['info', 'Running'],
  done: ['good', 'Done'],
  cancelled: ['plain', 'Cancelled'],
  failed: ['bad', 'Failed'],
};

export const actionText = ({ kind, target }: Action): string => `${VERBS[kind]} ${target}`;

function Result({ state, done, total, perSecond }: Action) {
  const [tone, text] = state === 'done' && done === 0 ? (['plain', 'Nothing to do'] as const) : STATES[state];
  return (
    <>
      <Badge tone={tone}>{text}</Badge> {perSecond !== null && `${count(done)} of ${count(total)}`}
    </>
  );
}

export function ActionsPage({ flow, params }: PageProps) {
  const actions = useQuery(flow, 'actions', { before: params.before });
  return (
    <>
      <h1>Actions</h1>
      <Loaded from={actions}>
        {({ rows, more }) =>
          rows.length === 0 && !params.before ? (
            <Empty title="Nothing has been done yet">
              Each replay, discard, pause and trial message from the console is recorded here for 90 days.
            </Empty>
          ) : (
            <div class="card">
              <Table columns={['Action', 'Result', 'From', 'When']}>
                {rows.map((action) => (
                  <tr key={action.ref}>
                    <td class="text">
                      {actionText(action)}
                      <p class="soft small">
                        {action.messageId && <MessageLink flow={flow} id={action.messageId} />} {action.note}
                      </p>
                    </td>
                    <td>
                      <Result {...action} />
                    </td>
                    <td class="soft" data-label="From">
                      {action.actor}
                    </td>
                    <td class="soft">
                      <Time at={action.beganAt} />
                    </td>
                  </tr>
                ))}
              </Table>
              <Pager
                flow={flow}
                page="actions"
                params={params}
                cursor="before"
                next={more ? rows.at(-1)?.ref : undefined}
              />
            </div>
          )
        }
      </Loaded>
    </>
  );
}
