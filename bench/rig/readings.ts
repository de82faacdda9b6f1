// What Linux says of processes, in /proc.
import { readdirSync, readFileSync } from 'node:fs';
import { sum } from './statistics.js';

const MS_A_TICK = 10;

function megabytes(pid: number, field: string): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return Math.round(Number(new RegExp(`${field}:\\s+(\\d+)`).exec(status)?.[1]) / 1024);
}

export const residentMb = (pid: number): number => megabytes(pid, 'VmRSS');
export const peakResidentMb = (pid: number): number => megabytes(pid, 'VmHWM');

function statOf(folder: string): { name: string; parent: number; cpuMs: number } {
  const [, name = '', rest = ''] = /\((.*)\) (.*)/s.exec(readFileSync(`${folder}/stat`, 'utf8')) ?? [];
  const fields = rest.split(' ').map(Number);
  return { name, parent: Number(fields[1]), cpuMs: sum(fields.slice(11, 13)) * MS_A_TICK };
}

function statsIn(folder: string) {
  return readdirSync(folder).flatMap((id) => {
    try {
      return /^\d+$/.test(id) ? [{ id, ...statOf(`${folder}/${id}`) }] : [];
    } catch {
      // It has just ended.
      return [];
    }
  });
}

export const cpuMs = (pid: number): number => statOf(`/proc/${pid}`).cpuMs;

/** The time that all cores together have been busy. */
export function machineCpuMs(): number {
  const ticks = readFileSync('/proc/stat', 'utf8').split(/\s+/, 8).slice(1).map(Number);
  // The fourth and fifth are idling and waiting for a disk.
  return sum(ticks.toSpliced(3, 2)) * MS_A_TICK;
}

/** The time that the JVMs started by this process, a private Kafka among them, have spent compiling. */
export function jvmCompilingMs(): number {
  const jvms = statsIn('/proc').filter(({ name, parent }) => name === 'java' && parent === process.pid);
  const threads = jvms.flatMap(({ id }) => statsIn(`/proc/${id}/task`));
  return sum(threads.filter(({ name }) => /^C[12] Compiler/.test(name)).map((thread) => thread.cpuMs));
}
