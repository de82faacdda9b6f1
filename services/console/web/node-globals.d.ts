// The page takes its types from the server's code, which is thus checked here too, where the DOM hides Node's own.
interface Performance {
  eventLoopUtilization: typeof import('node:perf_hooks').performance.eventLoopUtilization;
}
