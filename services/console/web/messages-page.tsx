import { Empty, Loaded, MessageLink, Table, Time } from './parts.js';
import { linkTo, type PageProps } from './place.js';
import { useQuery } from './polling.js';
import { Ending } from './timeline.js';

export function MessagesPage({ flow }: PageProps) {
  const recent = useQuery(flow, 'messages', {}, 5000);
  return (
    <>
      <div>
        <h1>Messages</h1>
        <p class="soft">The latest in the history, which is a sample under load. Find any other by its id.</p>
      </div>
      <Loaded from={recent}>
        {(rows) =>
          rows.length === 0 ? (
            <Empty title="No message is recorded yet">
              <a href={linkTo(flow, 'trial')}>Send a trial message</a> to see a journey. With{' '}
              <code>VETRO_HISTORY=off</code>, workers record none.
            </Empty>
          ) : (
            <div class="card">
              <Table columns={['Message', 'Last stage', 'Ending', 'When']}>
                {rows.map(({ id, stage, ending, doneAt }) => (
                  <tr key={id}>
                    <td>
                      <MessageLink flow={flow} id={id} />
                    </td>
                    <td data-label="Last stage">{stage}</td>
                    <td>
                      <Ending ending={ending} />
                    </td>
                    <td class="soft">
                      <Time at={doneAt} />
                    </td>
                  </tr>
                ))}
              </Table>
            </div>
          )
        }
      </Loaded>
    </>
  );
}
