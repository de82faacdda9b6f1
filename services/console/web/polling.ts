import { useEffect, useState } from 'preact/hooks';
import { events, type Params, type Problem, type Queries, request, searchOf } from './api.js';

const POLL_MS = 2000;

/** After a problem, `data` is still the last that was read. */
export interface Polled<Data> {
  readonly data?: Data | undefined;
  readonly problem?: Problem | undefined;
}

/** Reads the path now, after each command, and every `everyMs` while the tab is in view. */
export function usePolled<Data>(path: string, everyMs = POLL_MS): Polled<Data> {
  const [state, setState] = useState<Polled<Data> & { path?: string }>({});
  useEffect(() => {
    let timer: number | undefined;
    let latest = 0;
    async function read(): Promise<void> {
      clearTimeout(timer);
      const turn = ++latest;
      const result: Polled<Data> = await request<Data>(path).then(
        (data) => ({ data }),
        (problem) => ({ problem }),
      );
      if (turn !== latest) return;
      setState((last) => ({ data: last.path === path ? last.data : undefined, ...result, path }));
      timer = window.setTimeout(readIfSeen, result.problem ? POLL_MS : everyMs);
    }
    const readIfSeen = (): void => void (document.hidden || read());
    void read();
    events.addEventListener('changed', read);
    document.addEventListener('visibilitychange', readIfSeen);
    return () => {
      latest++;
      clearTimeout(timer);
      events.removeEventListener('changed', read);
      document.removeEventListener('visibilitychange', readIfSeen);
    };
  }, [path, everyMs]);
  return state.path === path ? state : {};
}

export function useQuery<Name extends keyof Queries>(flow: string, name: Name, params: Params = {}, everyMs?: number) {
  return usePolled<Queries[Name]>(`flows/${encodeURIComponent(flow)}/${name}${searchOf(params)}`, everyMs);
}
