import { stringifyJson } from '../codec/json/json.js';
import { messageOf } from '../protocol/text.js';
import type { Frame, WorkProgress } from './api.js';
import type { Call } from './route.js';

const FRAME_MS = 200;
/** The listener, and most proxies, end an answer that has been silent for long. */
const SILENCE_MS = 10_000;

export type Work = (call: Omit<Call<unknown>, 'connections'>) => Promise<unknown>;

/**
 * Starts `work`, and gives its frames as lines of JSON. It holds only the latest partial result, however slowly the
 * page reads. A reader that goes away aborts `stop`.
 */
export function streamFrames(work: Work, stop: AbortController): ReadableStream<Uint8Array> {
  let partial: (() => unknown) | undefined;
  let progress: WorkProgress | undefined;
  let sentAt = performance.now();
  let isRead = true;
  let timer: NodeJS.Timeout | undefined;

  const start = async (stream: ReadableStreamDefaultController<Uint8Array>): Promise<void> => {
    const send = (frame: Frame<unknown>): void => {
      if (isRead) stream.enqueue(Buffer.from(`${stringifyJson(frame)}\n`));
      sentAt = performance.now();
    };
    const sendLatest = (): void => {
      const isDue = partial || progress || performance.now() - sentAt > SILENCE_MS;
      if (!isDue || (stream.desiredSize ?? 0) <= 0) return;
      send({ partial: partial?.(), progress });
      [partial, progress] = [undefined, undefined];
    };
    // A partial result that throws must end its call, and not the process.
    const failed = new Promise<never>((_, reject) => {
      timer = setInterval(() => Promise.resolve().then(sendLatest).catch(reject), FRAME_MS);
    });
    try {
      const working = work({
        signal: stop.signal,
        partial: (output) => {
          partial = output;
        },
        progress: (name, done, total) => {
          progress = { work: name, done, total };
        },
      });
      send({ result: await Promise.race([working, failed]) });
    } catch (error) {
      // What was found or done before the error still counts.
      await Promise.resolve()
        .then(sendLatest)
        .catch(() => {});
      send({ error: messageOf(error) });
    }
    clearInterval(timer);
    stop.abort();
    if (isRead) stream.close();
  };

  return new ReadableStream({
    start: (stream) => void start(stream),
    cancel() {
      isRead = false;
      clearInterval(timer);
      stop.abort();
    },
  });
}
