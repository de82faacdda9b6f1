import type { ComponentChildren } from 'preact';
import type { Params, Problem } from './api.js';
import { relative, shortened } from './format.js';
import { linkTo } from './place.js';
import type { Polled } from './polling.js';

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';
type Children = { children?: ComponentChildren };

export function Badge({ tone, children }: { tone: Tone } & Children) {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Notice(props: { tone: Tone; title: string; action?: ComponentChildren; role?: 'alert' } & Children) {
  return (
    <div class={`notice ${props.tone}`} role={props.role}>
      <div>
        <strong>{props.title}</strong>
        {props.children}
      </div>
      {props.action}
    </div>
  );
}

export function Fields({ fields }: { fields: Problem['fields'] }) {
  return (
    <ul>
      {fields.map(({ path, message }) => (
        <li key={path + message}>
          <code>{path}</code> {message}
        </li>
      ))}
    </ul>
  );
}

export function ProblemNotice({ title, problem }: { title: string; problem: Problem | undefined }) {
  if (!problem) return null;
  return (
    <Notice tone="bad" title={title} role="alert">
      {problem.fields.length > 0 ? <Fields fields={problem.fields} /> : <p>{problem.message}</p>}
    </Notice>
  );
}

/** Keeps showing the last data in an outage, and says that it is stale. */
export function Loaded<Data>({ from, children }: { from: Polled<Data>; children: (data: Data) => ComponentChildren }) {
  const title = from.data ? 'This is out of date. Trying again…' : 'This cannot be loaded';
  return (
    <>
      <ProblemNotice title={title} problem={from.problem} />
      {from.data ? children(from.data) : !from.problem && <p class="empty soft">Loading…</p>}
    </>
  );
}

export function Empty({ title, children }: { title: string } & Children) {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      <p>{children}</p>
    </div>
  );
}

export function Time({ at }: { at: string | number }) {
  const date = new Date(at);
  return (
    <time dateTime={date.toISOString()} title={date.toLocaleString()}>
      {relative(date.getTime())}
    </time>
  );
}

export function Table({ columns, children }: { columns: readonly string[] } & Children) {
  return (
    <table>
      <thead>
        <tr>
          {columns.map((column) => (
            <th key={column} scope="col">
              {column || <span class="hidden">Actions</span>}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  );
}

/** Pages by the parameter `cursor`, whose value for the next page is `next`. */
export function Pager(props: { flow: string; page: string; params: Params; cursor: string; next: string | undefined }) {
  const { flow, page, params, cursor, next } = props;
  if (!params[cursor] && !next) return null;
  const link = (text: string, value?: string) => (
    <a class="button" href={linkTo(flow, page, { ...params, [cursor]: value })}>
      {text}
    </a>
  );
  return (
    <div class="row pager">
      {params[cursor] && link('First page')}
      {next && link('Next page', next)}
    </div>
  );
}

export function MessageLink({ flow, id }: { flow: string; id: string }) {
  return (
    <a class="id" href={linkTo(flow, 'messages', { id })}>
      {shortened(id, 60)}
    </a>
  );
}

export function TraceLink({ trace }: { trace: { id: string; url: string | null } }) {
  return trace.url ? (
    <a class="button" href={trace.url} target="_blank" rel="noreferrer" title={trace.id}>
      Open the trace
    </a>
  ) : (
    <span class="soft small" title="Set VETRO_TRACE_URL to make this a link">
      Trace <code>{trace.id}</code>
    </span>
  );
}
