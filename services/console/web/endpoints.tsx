import type { Queries } from './api.js';
import { count } from './format.js';

type Stage = Queries['overview']['stages'][number];

/** The topics, exchanges and queues that a stage reads from and publishes to. */
export function Endpoints({ stage: { sources = [], destinations } }: { stage: Stage }) {
  if (sources.length + destinations.length === 0) return null;
  return (
    <ul class="why small">
      {sources.map(({ name, label, backlog, problem }) => (
        <li key={name}>
          <span class="soft">Reads</span> {label}
          <span class="soft">, backlog</span> {backlog === null ? `unknown: ${problem}` : count(backlog)}
        </li>
      ))}
      {destinations.map((label) => (
        <li key={label}>
          <span class="soft">Publishes to</span> {label}
        </li>
      ))}
    </ul>
  );
}
