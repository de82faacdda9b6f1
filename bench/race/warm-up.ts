import { availableParallelism } from 'node:os';
import { jvmCompilingMs } from '../rig/readings.js';
import { isFlat } from '../rig/statistics.js';
import { type Course, lap } from './course.js';

export interface WarmUp {
  readonly rates: readonly number[];
  readonly seconds: number;
  /** False if time ran out first. */
  readonly isFlat: boolean;
}

const FIRST_LAP = 300;
const LAP_SECONDS = 2;
/** Of the machine. A JVM gains in steps with flat stretches between, so its rate alone does not show that it is warm. */
const MOST_COMPILING = 0.03;

/** Drains backlogs until the rate has stopped rising and the JVMs, a private broker too, have all but stopped compiling. */
export async function warmUp(course: Course, longestSeconds: number): Promise<WarmUp> {
  const startedAt = performance.now();
  const rates = [Math.round((await lap(course, FIRST_LAP)).rate)];
  const compiling: number[] = [];
  for (;;) {
    const [lapAt, compiledMs] = [performance.now(), jvmCompilingMs()];
    rates.push(Math.round((await lap(course, Math.max(...rates) * LAP_SECONDS + 1)).rate));
    compiling.push((jvmCompilingMs() - compiledMs) / (performance.now() - lapAt) / availableParallelism());
    const isCompiled = Math.max(...compiling.slice(-2)) < MOST_COMPILING;
    const isWarm = isCompiled && isFlat(rates.slice(1), 3);
    const seconds = Math.round((performance.now() - startedAt) / 1000);
    if (isWarm || seconds >= longestSeconds) return { rates, seconds, isFlat: isWarm };
  }
}
