import type { Queries } from './api.js';
import { clockTime, duration } from './format.js';
import { Badge, type Tone } from './parts.js';

type Passage = Queries['journey']['passages'][number];

const ENDINGS: Record<Passage['ending'], [Tone, string]> = {
  passed: ['good', 'Passed'],
  duplicate: ['plain', 'Duplicate'],
  rejected: ['bad', 'Rejected'],
  dead: ['bad', 'Dead letter'],
  retried: ['warn', 'Retried'],
  abandoned: ['plain', 'Given back'],
};

export function Ending({ ending }: { ending: Passage['ending'] }) {
  const [tone, text] = ENDINGS[ending];
  return <Badge tone={tone}>{text}</Badge>;
}

/** A message that is sent again or replayed begins another run, with its own scale of time. */
function runsOf(passages: readonly Passage[]): { start: number; passages: Passage[] }[] {
  const runs: ReturnType<typeof runsOf> = [];
  for (const passage of passages) {
    const run = runs.findLast(({ passages: [first] }) => first?.enteredAt === passage.enteredAt);
    const hasEnded = run?.passages.some(({ ending }) => ending === 'rejected' || ending === 'dead');
    const start = run ? passage.takenAt : Math.min(passage.enteredAt, passage.takenAt);
    if (run && !hasEnded) run.passages.push(passage);
    else runs.push({ start, passages: [passage] });
  }
  return runs;
}

function Run({ start, passages, title }: { start: number; passages: Passage[]; title: string }) {
  const spanMs = Math.max(...passages.map(({ doneAt }) => doneAt)) - start;
  const part = (from: number, to: number) => ({
    left: `${((from - start) / (spanMs || 1)) * 99}%`,
    width: `${(Math.max(to - from, 0) / (spanMs || 1)) * 99}%`,
  });
  return (
    <section class="card">
      <header class="row apart">
        <h2>{title}</h2>
        <span class="soft small">
          {new Date(start).toLocaleDateString('en-GB', { day: 'numeric', month: 'short' })}, {clockTime(start)},{' '}
          {duration(spanMs)} in all
        </span>
      </header>
      <ol>
        {passages.map(({ stage, ending, attempt, takenAt, doneAt, code, reason }, at) => {
          const readyAt = passages[at - 1]?.doneAt ?? start;
          const notes = [
            attempt > 1 && `Attempt ${attempt}`,
            takenAt - readyAt >= 100 && `Waited ${duration(takenAt - readyAt)}`,
          ];
          const note = notes.filter(Boolean).join(' · ');
          return (
            <li class="passage" key={at}>
              <div class="row apart">
                <strong class="text">{stage}</strong>
                <Ending ending={ending} />
              </div>
              <div class="track" aria-hidden="true">
                <span class="wait" style={part(readyAt, takenAt)} />
                <span class={`work ${ENDINGS[ending][0]}`} style={part(takenAt, doneAt)} />
              </div>
              <span class="took">{duration(doneAt - takenAt)}</span>
              {note && <p class="soft small">{note}</p>}
              {code && (
                <p class="small text">
                  <code>{code}</code>: {reason}
                </p>
              )}
            </li>
          );
        })}
      </ol>
    </section>
  );
}

export function Timeline({ passages }: { passages: readonly Passage[] }) {
  const runs = runsOf(passages);
  return (
    <>
      {runs.map((run, at) => (
        <Run key={at} {...run} title={runs.length > 1 ? `Journey ${at + 1} of ${runs.length}` : 'Journey'} />
      ))}
    </>
  );
}
