import type { Frame, WorkProgress } from '../api.js';
import { refusedToken, token } from './token.js';

export interface Update<Output> {
  readonly partial?: Output;
  readonly progress?: WorkProgress;
}

const NO_ANSWER = 'the console does not answer: check that it is still running';

/** A whole number that is too long for JavaScript must not be shown rounded. */
function keepDigits(_: string, value: unknown, context?: { source?: string }): unknown {
  const { rawJSON } = JSON as { rawJSON?: (text: string) => unknown };
  const isLong = typeof value === 'number' && Math.abs(value) > Number.MAX_SAFE_INTEGER;
  return isLong && rawJSON && context?.source ? rawJSON(context.source) : value;
}

async function* linesOf(body: NonNullable<Response['body']>): AsyncGenerator<string> {
  const reader = body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = ''; ; ) {
    const { done, value } = await reader.read().catch(() => ({ done: true, value: '' }));
    if (done) return;
    const lines = (rest + value).split('\n');
    rest = lines.pop() ?? '';
    yield* lines;
  }
}

/** The second form is that of `behest dev` while the service is down. */
async function refusalIn(response: Response): Promise<string> {
  const body: { error?: string; errors?: { detail?: string }[] } = await response.json().catch(() => ({}));
  return body.error ?? body.errors?.[0]?.detail ?? `${NO_ANSWER} (status ${response.status})`;
}

/** Makes one call of api.ts. */
export async function call<Output>(
  name: string,
  input: object,
  signal: AbortSignal,
  onUpdate: (update: Update<Output>) => void,
): Promise<Output> {
  const sent = token.value;
  const headers = { authorization: `Bearer ${sent}`, 'content-type': 'application/json' };
  const response = await fetch(`api/${name}`, { method: 'POST', headers, body: JSON.stringify(input), signal }).catch(
    () => Promise.reject(new Error(NO_ANSWER)),
  );
  if (response.status === 401) refusedToken.set(sent);
  if (!response.ok || !response.body) throw new Error(await refusalIn(response));
  for await (const line of linesOf(response.body)) {
    const frame = JSON.parse(line, /\d{16}/.test(line) ? keepDigits : undefined) as Frame<Output>;
    if ('error' in frame) throw new Error(frame.error);
    if ('result' in frame) return frame.result;
    onUpdate(frame);
  }
  throw new Error('the connection to the console broke before the end');
}
