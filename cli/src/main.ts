#!/usr/bin/env node
import { runProgram } from './program.js';

const flushed = (stream: NodeJS.WriteStream): Promise<unknown> => new Promise((resolve) => stream.write('', resolve));

// A reader that has seen enough (`| head`) must not cut a command's work short.
for (const stream of [process.stdout, process.stderr]) {
  stream.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE' || error.code === 'ERR_STREAM_DESTROYED') return;
    if (stream === process.stdout) process.stderr.write(`Cannot write the output: ${error.message}\n`);
    process.exit(1);
  });
}

// A child of `vetro up` stops, as on a signal, when that has gone.
if (process.send) {
  const stop = (): unknown => process.emit('SIGTERM') || process.exit(1);
  if (process.connected) process.on('disconnect', stop);
  else stop();
}

const code = await runProgram(process.argv.slice(2));
await Promise.all([flushed(process.stdout), flushed(process.stderr)]);
// A flow file may have left timers or sockets open.
process.exit(code);
