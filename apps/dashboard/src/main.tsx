import { QueryClientProvider } from '@tanstack/react-query';
import { type ReactNode, useEffect, useRef, useState, useSyncExternalStore } from 'react';
import { createRoot } from 'react-dom/client';
import { type Me, queries, setToken, storedToken, useLive } from './api.ts';
import { EnginePage, EnginesPage } from './pages/engines.tsx';
import { OverviewPage } from './pages/overview.tsx';
import { PoolsPage } from './pages/pools.tsx';
import { ReferencePage } from './pages/reference.tsx';
import { SessionsPage } from './pages/sessions.tsx';
import { SignInPage } from './pages/sign-in.tsx';
import { SessionPage } from './session/session.tsx';
import { TaskPage } from './session/task.tsx';

const PLACES = { '': 'Overview', sessions: 'Sessions', engines: 'Engines', pools: 'Pools', api: 'API' };
const THEME_KEY = 'gridloom-theme';

const on = (event: string) => (changed: () => void) => {
  addEventListener(event, changed);
  return () => removeEventListener(event, changed);
};
const [onHashChange, onStorage] = [on('hashchange'), on('storage')];

function segmentsOf(hash: string): string[] {
  try {
    return hash.split('/').slice(1).map(decodeURIComponent);
  } catch {
    return ['?'];
  }
}

function pageAt([place = '', name, task]: string[]): ReactNode {
  if (place === '') return <OverviewPage />;
  if (place === 'sessions' && name) return task ? <TaskPage id={name} index={task} /> : <SessionPage id={name} />;
  if (place === 'sessions') return <SessionsPage />;
  if (place === 'engines') return name ? <EnginePage name={name} /> : <EnginesPage />;
  if (place === 'pools') return <PoolsPage />;
  return place === 'api' ? <ReferencePage /> : <p role="alert">There is no such page.</p>;
}

function ThemeChoice(): ReactNode {
  const [theme, setTheme] = useState(localStorage.getItem(THEME_KEY) ?? 'system');
  useEffect(() => {
    document.documentElement.dataset.theme = theme;
    localStorage.setItem(THEME_KEY, theme);
  }, [theme]);
  return (
    <select aria-label="Theme" value={theme} onChange={({ target }) => setTheme(target.value)}>
      <option value="system">System theme</option>
      <option value="light">Light</option>
      <option value="dark">Dark</option>
    </select>
  );
}

function Frame({ hash }: { hash: string }): ReactNode {
  const segments = segmentsOf(hash);
  const { data: me } = useLive<Me>('/me', false);
  const main = useRef<HTMLElement>(null);
  // As after a real change of page, the keyboard starts from its top.
  useEffect(() => main.current?.focus({ preventScroll: true }), [hash]);
  return (
    <>
      <header>
        <img src="icon.svg" alt="" width={20} />
        <strong>Gridloom</strong>
        <nav>
          {Object.entries(PLACES).map(([place, title]) => (
            <a key={place} href={`#/${place}`} aria-current={place === (segments[0] ?? '') ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span className="faint">{me && `${me.name} (${me.role})`}</span>
        <ThemeChoice />
        <button onClick={() => setToken(null)}>Sign out</button>
      </header>
      <main key={hash} ref={main} tabIndex={-1}>
        {pageAt(segments)}
      </main>
    </>
  );
}

function App(): ReactNode {
  const hash = useSyncExternalStore(onHashChange, () => location.hash);
  const token = useSyncExternalStore(onStorage, storedToken);
  const [place, code] = segmentsOf(hash);
  return token === null || place === 'sign-in' ? (
    <SignInPage code={place === 'sign-in' ? code : undefined} />
  ) : (
    <Frame key={token} hash={hash} />
  );
}

createRoot(document.getElementById('app') as HTMLElement).render(
  <QueryClientProvider client={queries}>
    <App />
  </QueryClientProvider>,
);
