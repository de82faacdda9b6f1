import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { count } from './format.js';
import { Badge } from './parts.js';
import { goTo, linkTo } from './place.js';

const PAGES: Readonly<Record<string, string>> = {
  flow: 'Flow',
  messages: 'Messages',
  failures: 'Failures',
  groups: 'Groups',
  actions: 'Actions',
  trial: 'Trial',
};
const THEME = 'vetro-theme';

export function Brand() {
  return (
    <span class="brand">
      <img src="console/icon.svg" alt="" width="26" height="26" />
      Vetro
    </span>
  );
}

/** It follows the system until it is pressed. */
function ThemeSwitch() {
  const [theme, setTheme] = useState(localStorage.getItem(THEME));
  useLayoutEffect(() => {
    if (theme) document.documentElement.dataset.theme = theme;
  }, [theme]);
  function flip(): void {
    const isDark = theme ? theme === 'dark' : matchMedia('(prefers-color-scheme: dark)').matches;
    const other = isDark ? 'light' : 'dark';
    localStorage.setItem(THEME, other);
    setTheme(other);
  }
  return (
    <button type="button" class="quiet" aria-label="Switch between light and dark" onClick={flip}>
      <svg width="16" height="16" viewBox="0 0 16 16" aria-hidden="true">
        <circle cx="8" cy="8" r="7" fill="none" stroke="currentColor" stroke-width="1.5" />
        <path d="M8 1a7 7 0 0 1 0 14z" fill="currentColor" />
      </svg>
    </button>
  );
}

function Find({ flow }: { flow: string }) {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    function focusOnSlash(event: KeyboardEvent): void {
      if (event.key !== '/' || (event.target as Element).closest('input, textarea, select, dialog')) return;
      event.preventDefault();
      input.current?.select();
      input.current?.focus();
    }
    addEventListener('keydown', focusOnSlash);
    return () => removeEventListener('keydown', focusOnSlash);
  }, []);
  function find(event: Event): void {
    event.preventDefault();
    goTo(flow, 'messages', { id: input.current?.value.trim() });
  }
  return (
    <search class="find">
      <form onSubmit={find}>
        <input
          ref={input}
          type="search"
          aria-label="Find a message by id"
          aria-keyshortcuts="/"
          placeholder="Find a message by id"
          autocapitalize="off"
          spellcheck={false}
        />
      </form>
    </search>
  );
}

export function TopBar(props: { flows: readonly string[]; flow: string; page: string; failures: number }) {
  const { flows, flow, page, failures } = props;
  useEffect(() => {
    document.title = `${PAGES[page] ?? 'Not found'} · ${flow} · Vetro`;
  }, [flow, page]);
  return (
    <header class="top">
      <div>
        <Brand />
        {flows.length > 1 && (
          <select aria-label="Flow" value={flow} onChange={({ currentTarget }) => goTo(currentTarget.value, page)}>
            {flows.map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        )}
        <nav aria-label="Pages">
          {Object.entries(PAGES).map(([name, text]) => (
            <a key={name} href={linkTo(flow, name)} aria-current={name === page ? 'page' : undefined}>
              {text}
              {name === 'failures' && failures > 0 && <Badge tone="bad">{count(failures)}</Badge>}
            </a>
          ))}
        </nav>
        <Find flow={flow} />
        <ThemeSwitch />
      </div>
    </header>
  );
}
