import { useAction } from './acting.js';
import { keepToken, Problem, request } from './api.js';
import { ProblemNotice } from './parts.js';
import { Brand } from './top-bar.js';

const wrongToken = (): Problem => new Problem(401, 'That is not the token.');

export function TokenGate({ onOpen }: { onOpen(): void }) {
  const { busy, problem, run } = useAction();
  function submit(event: Event): void {
    event.preventDefault();
    const token = String(new FormData(event.currentTarget as HTMLFormElement).get('token')).trim();
    void run(async () => {
      if (!/^[!-~]+$/.test(token)) throw wrongToken();
      keepToken(token);
      await request('flows').catch((error: Problem) => {
        throw error.status === 401 ? wrongToken() : error;
      });
      onOpen();
    });
  }
  return (
    <main class="gate">
      <Brand />
      <form class="card padded stack" onSubmit={submit}>
        <h1>This console needs its token</h1>
        <label>
          Token
          <input name="token" type="password" required autofocus autoComplete="current-password" />
        </label>
        <p class="soft small">
          It is the value of <code>VETRO_ADMIN_TOKEN</code>, and is kept until this tab closes.
        </p>
        <ProblemNotice title="The console stays closed" problem={problem} />
        <button type="submit" class="primary" aria-disabled={busy}>
          Open the console
        </button>
      </form>
    </main>
  );
}
