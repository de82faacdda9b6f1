import { runTool } from './project.js';

/**
 * Runs turbo's tasks, and prints nothing unless one fails.
 * @param {string[]} args
 * @returns {boolean} whether they passed
 */
export function turbo(args) {
  const { status, stdout, stderr } = runTool('turbo', 'turbo', ['run', ...args, '--output-logs=errors-only'], {
    stdio: 'pipe',
    maxBuffer: 64 * 1024 * 1024,
    env: { ...process.env, TURBO_TELEMETRY_DISABLED: '1', DO_NOT_TRACK: '1' },
  });
  if (status !== 0) process.stderr.write(`${stdout}${stderr}`);
  return status === 0;
}
