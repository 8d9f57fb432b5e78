import { Semaphore } from '../async/semaphore.js';
import { backoff, sleep } from '../async/time.js';
import { parseMarkedJson } from '../codec/json/json.js';
import { readReply } from '../protocol/reply.js';
import { isError, messageOf, printable, shorten } from '../protocol/text.js';

/** Each takes a connection, and the rest wait here. */
const MAX_IN_FLIGHT = 256;
const MAX_PAUSE_MS = 1000;

export interface HttpAnswer {
  readonly status: number;
  /** Undefined if it is not JSON. */
  readonly body: unknown;
}

export interface HttpCall<Result> {
  readonly path: string;
  readonly headers: Readonly<Record<string, string>>;
  /** Makes it a POST. */
  readonly body?: string;
  /** The result in an answer, if it has one. */
  read(answer: HttpAnswer): Result | undefined;
  /** The error for an answer that has no result and that repeating would not change. */
  refused(cause: string): Error;
  /** What the call is waiting for, kept current for a timeout's message. */
  awaited: string;
}

export interface WaitLimits {
  /** Aborts when the caller no longer waits. */
  readonly signal: AbortSignal;
  /** After this, a request is made again, which may reach a worker that is better off. */
  readonly tryMs: number;
}

function baseUrlOf(given: string | URL): string {
  const url = URL.canParse(String(given)) ? new URL(given) : undefined;
  // The value stays out of the message, since it may hold a password.
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash) {
    throw new TypeError('url must be like http://orders:8080 or https://example.com/orders, with no user or query');
  }
  return url.origin + url.pathname.replace(/\/+$/, '');
}

function jsonOrNothing(text: string): unknown {
  try {
    return parseMarkedJson(text);
  } catch {
    return undefined;
  }
}

function describe({ status, body }: HttpAnswer): string {
  const answer = (readReply(body) ?? body) as { errors?: { detail?: unknown; field?: unknown }[] } | undefined;
  const { detail, field } = answer?.errors?.[0] ?? {};
  if (typeof detail !== 'string') return String(status);
  return `${status} (${printable(shorten(typeof field === 'string' ? `${field}: ${detail}` : detail, 300))})`;
}

/** Whether a worker or a proxy means "not now". */
function isPassing({ status, body }: HttpAnswer): boolean {
  return (status >= 500 || status === 408 || status === 429) && !readReply(body);
}

/** Makes calls to one service, and waits out its outages as a producer waits out Kafka's. Every call is safe to repeat. */
export class HttpTransport {
  readonly url: string;
  readonly #turns = new Semaphore(MAX_IN_FLIGHT);

  constructor(url: string | URL) {
    this.url = baseUrlOf(url);
  }

  /** Undefined if there is no result, and the call may have had its effect. */
  async call<Result>(call: HttpCall<Result>, limits: WaitLimits): Promise<Result | undefined> {
    const { signal } = limits;
    const waiting = `an answer from ${this.url}`;
    call.awaited = waiting;
    for (let failures = 1; !signal.aborted; failures++) {
      const answer = await this.#once(call, limits);
      if (isError(answer)) {
        if (answer.name !== 'AbortError')
          call.awaited = `${waiting}, which failed with ${messageOf(answer.cause ?? answer)}`;
      } else {
        const result = call.read(answer);
        if (result !== undefined) return result;
        call.awaited = `${waiting}, which gave ${describe(answer)}`;
        if (!isPassing(answer)) {
          // An earlier try may have got through, so only the first can be said not to have been sent.
          if (failures > 1 && call.body !== undefined) return undefined;
          const error = call.refused(`${this.url} gave ${describe(answer)}`);
          // A delayed command is judged before it is taken, and its sender may want all of the refusal.
          const reply = readReply(answer.body);
          throw reply ? Object.assign(error, { cause: reply }) : error;
        }
      }
      await sleep(backoff(failures, 50, MAX_PAUSE_MS), signal);
    }
    return undefined;
  }

  async #once({ path, headers, body }: HttpCall<unknown>, limits: WaitLimits): Promise<HttpAnswer | Error> {
    await this.#turns.acquire();
    const thisTry = new AbortController();
    const { signal } = thisTry;
    const abort = (): void => thisTry.abort();
    const timer = setTimeout(abort, limits.tryMs);
    limits.signal.addEventListener('abort', abort, { once: true });
    try {
      limits.signal.throwIfAborted();
      const method = body === undefined ? 'GET' : 'POST';
      // A redirect is not followed: it would take the bearer in the body to whichever host it names.
      const response = await fetch(this.url + path, { method, headers, body, signal, redirect: 'manual' });
      return { status: response.status, body: jsonOrNothing(await response.text()) };
    } catch (error) {
      return error as Error;
    } finally {
      clearTimeout(timer);
      limits.signal.removeEventListener('abort', abort);
      this.#turns.release();
    }
  }
}
