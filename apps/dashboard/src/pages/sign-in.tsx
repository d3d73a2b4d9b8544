import { useMutation } from '@tanstack/react-query';
import { type ReactNode, useEffect, useState } from 'react';
import { type Me, request, setToken } from '../api.ts';

async function tokenFor({ code, token = '' }: { code?: string; token?: string }): Promise<string> {
  if (code !== undefined) return (await request<{ token: string }>('POST', 'sign-in', code)).token;
  if (!/^[!-~]+$/.test(token)) throw new Error('this is not a token');
  if ((await request<Me>('GET', 'api/v1/me', token)).role === 'engine')
    throw new Error("this is an engine's token, which can see nothing here");
  return token;
}

export function SignInPage({ code }: { code: string | undefined }): ReactNode {
  const [token, setText] = useState('');
  const { mutate, error } = useMutation({
    mutationFn: tokenFor,
    onSuccess(accepted) {
      setToken(accepted);
      if (code !== undefined) location.replace('#/');
    },
  });
  useEffect(() => {
    if (code !== undefined) mutate({ code });
  }, [code, mutate]);
  return (
    <section className="narrow">
      <h1>Sign in to Gridloom</h1>
      <p className="faint">
        Open the link that <code>gridloom up</code> or <code>gridloom dashboard</code> prints, or give a token.
      </p>
      <form
        className="row"
        onSubmit={(event) => {
          event.preventDefault();
          mutate({ token: token.trim() });
        }}
      >
        <input
          className="grow"
          type="password"
          aria-label="Token"
          placeholder="Token"
          autoFocus
          value={token}
          onChange={({ target }) => setText(target.value)}
        />
        <button>Sign in</button>
      </form>
      {error && <p role="alert">Not signed in: {error.message}.</p>}
    </section>
  );
}
