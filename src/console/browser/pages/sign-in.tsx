import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { Notice } from '../parts/feedback.js';
import { refusedToken, token, tokenIn } from '../token.js';

/** It leaves the address alone, so a shared link opens its view once the token is given. */
export function SignIn({ wasRefused }: { wasRefused: boolean }): JSX.Element {
  const [text, setText] = useState('');
  const [isUnreadable, setUnreadable] = useState(false);
  const submit = (event: Event): void => {
    event.preventDefault();
    const found = tokenIn(text);
    setUnreadable(!found);
    if (!found) return;
    refusedToken.set(undefined);
    token.set(found);
  };
  return (
    <main class="alone">
      <img src="icon.svg" alt="" width="40" height="40" />
      <h1>Open the console</h1>
      <p>
        Paste the address that <code>behest console</code> or <code>behest dev</code> printed, or the console's token.
      </p>
      <div role="alert">
        {(isUnreadable || wasRefused) && (
          <Notice tone="warn">
            {isUnreadable
              ? 'That holds no token. The printed address has it after #token=.'
              : 'The console does not accept that token. It makes a new one each time it starts.'}
          </Notice>
        )}
      </div>
      <form onSubmit={submit}>
        <label class="field">
          Address or token
          <input
            type="password"
            autocomplete="current-password"
            required
            value={text}
            onInput={({ currentTarget }) => setText(currentTarget.value)}
          />
        </label>
        <button type="submit" class="primary">
          Open
        </button>
      </form>
    </main>
  );
}
