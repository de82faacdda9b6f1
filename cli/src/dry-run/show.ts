import { counted, safeLine } from '../terminal.js';
import type { Ending, MessageTrace, Published, StageTrace, Write } from './trace.js';

const LONGEST_VALUE = 300;

function brief(value: unknown): string {
  const text = JSON.stringify(value);
  return text.length > LONGEST_VALUE ? `${text.slice(0, LONGEST_VALUE)}… (--json shows it all)` : text;
}

function endingLine({ kind, code, reason }: Ending, stem: string): string {
  if (kind === 'rejected') return `is rejected to ${stem}.rejected (${code}): ${reason}`;
  if (kind === 'duplicate') return 'is a duplicate, and changes nothing';
  if (kind === 'unknown') return `would call ${reason}, so the rest is unknown (see --allow-calls)`;
  return code === 'outage'
    ? `would wait out an outage: ${reason}`
    : `fails, and after its retries goes to ${stem}.dead: ${reason}`;
}

function writeLine({ verb, table, rows }: Write): string {
  const target = verb === 'update' ? table : `${verb === 'delete' ? 'from' : 'into'} ${table}`;
  return `would ${verb} ${target}: ${counted(rows, 'row')}`;
}

function publishLine({ queue, body, tombstone, ...details }: Published): string {
  const notes = Object.entries(details).map(([name, value]) => `, ${name} ${brief(value)}`);
  return `would publish to ${queue}${notes.join('')}: ${tombstone ? 'a tombstone' : brief(body)}`;
}

function linesOf(trace: StageTrace, stem: string): string[] {
  const lines = [
    ...Object.entries(trace.adds).map(([name, value]) => `adds ${name} = ${brief(value)}`),
    ...Object.entries(trace.headers).map(([name, value]) => `sets the header ${name} = ${brief(value)}`),
    ...(trace.skipped.length > 0 ? [`skips ${trace.skipped.join(', ')}`] : []),
    ...(trace.ending ? [] : trace.writes.map(writeLine)),
    ...trace.publishes.map(publishLine),
    ...('reply' in trace ? [`would answer ${brief(trace.reply)}`] : []),
  ];
  if (trace.ending) return [...lines, endingLine(trace.ending, stem)];
  return lines.length > 0 ? lines : [trace.next ? 'passes it on' : 'ends here'];
}

/** One message's trace for a terminal: a stage to the left, and what it would do to the right. */
export function showTrace({ line, id, stages }: MessageTrace, stem: string): string {
  const titles = stages.map((trace) => (trace.id === id ? trace.stage : `${trace.stage} [${trace.id}]`));
  const width = titles.reduce((most, title) => Math.max(most, title.length), 0);
  const rows = stages.flatMap((trace, at) =>
    linesOf(trace, stem).map((text, row) => `  ${(row === 0 ? (titles[at] ?? '') : '').padEnd(width)}  ${text}`),
  );
  return [`Line ${line}${id === undefined ? '' : `: ${id}`}`, ...rows, ''].map(safeLine).join('\n');
}
