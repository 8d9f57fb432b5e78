// The process in which `behest dev` runs a service. Its arguments are the module's path, and `json` or `text`.
import { messageOf } from '../../../../protocol/text.js';
import { formatLogsWith } from '../../../../telemetry/log-format.js';
import { EXIT } from '../../../exit-codes.js';
import { loadService } from '../../../input/load-service.js';
import { flush } from '../../../output/print.js';
import { onHangUp } from '../hang-up.js';
import type { Message } from '../messages.js';
import { readableLog } from './readable-log.js';
import { serve } from './serve.js';
import { trackImports } from './track-imports.js';

const [path = '', format] = process.argv.splice(2);
const json = format === 'json';
formatLogsWith(json ? (line) => line : readableLog);

// The channel closes when the supervisor asks for a stop, and also when it is killed. Ctrl-C reaches both.
const stop = new AbortController();
const stopping = new Promise<void>((resolve) => stop.signal.addEventListener('abort', () => resolve()));
for (const event of ['disconnect', 'SIGINT', 'SIGTERM']) process.on(event, () => stop.abort());
onHangUp(() => stop.abort());
if (!process.connected) stop.abort();

const tell = (message: Message): void => void (process.connected && process.send?.(message, () => {}));
const tellImports = trackImports((files) => tell({ behest: 'imported', files }));

try {
  const service = await Promise.race([loadService(path), stopping]).finally(tellImports);
  if (service) {
    const close = await serve(service, json, stop.signal, (started) => {
      tellImports();
      tell(started);
    });
    await stopping;
    // The worker has logged why a stop failed.
    await close().catch(() => {});
  }
} catch (error) {
  process.exitCode = EXIT.error;
  // It waits for the supervisor, so that its exit cannot overtake its message.
  tell({ behest: 'failed', failure: messageOf(error) });
  await stopping;
}
await flush();
process.exit();
