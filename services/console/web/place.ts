import { useEffect, useState } from 'preact/hooks';
import { type Params, searchOf } from './api.js';

export interface PageProps {
  readonly flow: string;
  readonly params: Params;
}

/** Every view has a URL, so it can be reloaded and sent to a colleague. */
export function linkTo(flow: string, page: string, params: Params = {}): string {
  return `#/${flow}/${page}${searchOf(params)}`;
}

export function goTo(flow: string, page: string, params?: Params): void {
  location.hash = linkTo(flow, page, params);
}

export function usePlace(): PageProps & { readonly page: string } {
  const [hash, setHash] = useState(location.hash);
  useEffect(() => {
    const follow = (): void => setHash(location.hash);
    follow();
    addEventListener('hashchange', follow);
    return () => removeEventListener('hashchange', follow);
  }, []);
  const [, flow = '', page = '', search = ''] = /^#\/([^/?]*)\/?([^?]*)(.*)$/.exec(hash) ?? [];
  return { flow, page: page || 'flow', params: Object.fromEntries(new URLSearchParams(search)) };
}
