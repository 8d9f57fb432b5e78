import Module, { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';

type Resolve = (specifier: string, context: object) => { url: string };
/** From Node 22.15, and in the place of `register`, which later versions warn of. */
type RegisterHooks = (hooks: { resolve(specifier: string, context: object, next: Resolve): { url: string } }) => void;

const OWN_CODE = fileURLToPath(new URL('../../../..', import.meta.url));
/** A handler can import a file at any time. */
const CHECK_MS = 500;

/** Gives a function that takes the URLs which Node's own `import` has resolved since the last call. */
function trackUrls(): () => string[] {
  const urls: string[] = [];
  const { registerHooks } = Module as { registerHooks?: RegisterHooks };
  if (registerHooks) {
    registerHooks({
      resolve(specifier, context, next) {
        const resolved = next(specifier, context);
        urls.push(resolved.url);
        return resolved;
      },
    });
    return () => urls.splice(0);
  }
  const { port1, port2 } = new MessageChannel();
  Module.register(new URL('./import-hooks.js', import.meta.url), { data: port2, transferList: [port2] });
  return () => {
    for (let got = receiveMessageOnPort(port1); got; got = receiveMessageOnPort(port1)) urls.push(got.message);
    return urls.splice(0);
  };
}

/**
 * Calls `onImported` with each file that is loaded from now on, other than installed packages. It gives a function that
 * does so at once for those not yet told. CommonJS and compiled TypeScript are found in `require.cache`.
 */
export function trackImports(onImported: (files: string[]) => void): () => void {
  const { cache } = createRequire(import.meta.url);
  const takeUrls = trackUrls();
  const told = new Set<string>();
  const check = (): void => {
    const imported = takeUrls().flatMap((url) => (url.startsWith('file:') ? [fileURLToPath(url)] : []));
    const files = [...imported, ...Object.keys(cache)].filter(
      (file) => !told.has(file) && !/[\\/]node_modules[\\/]/.test(file) && !file.startsWith(OWN_CODE),
    );
    for (const file of files) told.add(file);
    if (files.length > 0) onImported(files);
  };
  setInterval(check, CHECK_MS).unref();
  return check;
}
