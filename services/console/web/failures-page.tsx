import { useState } from 'preact/hooks';
import { BulkDialog, type Cause } from './bulk.js';
import { count, shortened } from './format.js';
import { Empty, Loaded, Pager, Table, Time } from './parts.js';
import { linkTo, type PageProps } from './place.js';
import { useQuery } from './polling.js';

const sum = (causes: readonly { count: number }[]): number => causes.reduce((total, cause) => total + cause.count, 0);

export function FailuresPage({ flow, params }: PageProps) {
  const cause = { stage: params.stage, code: params.code, kind: params.kind as Cause['kind'] };
  const failures = useQuery(flow, 'failures', { ...cause, before: params.before });
  const [asked, setAsked] = useState<'replay' | 'discard'>();
  const matches = (other: Cause): boolean =>
    (['stage', 'code', 'kind'] as const).every((field) => !cause[field] || cause[field] === other[field]);
  const total = sum(failures.data?.causes.filter(matches) ?? []);
  const isAll = !cause.stage && !cause.code && !cause.kind;
  return (
    <>
      <h1>Failures</h1>
      <Loaded from={failures}>
        {({ causes, rows, more }) =>
          causes.length === 0 ? (
            <Empty title="No open failures">
              Rejected messages and dead letters gather here by cause, until they are replayed or discarded.
            </Empty>
          ) : (
            <div class="causes">
              <nav class="card" aria-label="Causes">
                <a href={linkTo(flow, 'failures')} aria-current={isAll || undefined}>
                  <strong>All causes</strong>
                  <span class="figure">{count(sum(causes))}</span>
                </a>
                {causes.map(({ stage, code, kind, count: size, latestAt }) => (
                  <a
                    key={`${stage} ${kind} ${code}`}
                    href={linkTo(flow, 'failures', { stage, code, kind })}
                    aria-current={(!isAll && matches({ stage, code, kind })) || undefined}
                  >
                    <div>
                      <strong class="text">{code}</strong>
                      <p class="soft small">
                        {kind === 'dead' ? 'Dead' : 'Rejected'} at {stage}, <Time at={latestAt} />
                      </p>
                    </div>
                    <span class="figure">{count(size)}</span>
                  </a>
                ))}
              </nav>
              {total === 0 ? (
                <Empty title="None is left of this cause">Choose another from the list.</Empty>
              ) : (
                <section class="card">
                  <header class="row apart">
                    <h2>
                      {cause.code ?? 'All causes'}
                      {cause.stage && ` at ${cause.stage}`}
                    </h2>
                    <div class="row">
                      <button type="button" class="primary" onClick={() => setAsked('replay')}>
                        Replay all {count(total)}
                      </button>
                      <button type="button" class="danger" onClick={() => setAsked('discard')}>
                        Discard all {count(total)}
                      </button>
                    </div>
                  </header>
                  <Table columns={['Message', 'Reason', 'First failed']}>
                    {rows.map(({ ref, id, reason, createdAt }) => (
                      <tr key={ref}>
                        <td>
                          <a class="id" href={linkTo(flow, 'failures', { ref })}>
                            {shortened(id, 60)}
                          </a>
                        </td>
                        <td class="text">{shortened(reason, 160)}</td>
                        <td class="soft">
                          <Time at={createdAt} />
                        </td>
                      </tr>
                    ))}
                  </Table>
                  <Pager
                    flow={flow}
                    page="failures"
                    params={params}
                    cursor="before"
                    next={more ? rows.at(-1)?.ref : undefined}
                  />
                </section>
              )}
            </div>
          )
        }
      </Loaded>
      {asked && (
        <BulkDialog flow={flow} action={asked} cause={cause} total={total} onClose={() => setAsked(undefined)} />
      )}
    </>
  );
}
