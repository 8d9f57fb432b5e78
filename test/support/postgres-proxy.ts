import { connect, createServer, type Socket } from 'node:net';
import { listenAsProxy } from './listen-as-proxy.js';

const READY_FOR_QUERY = 'Z\0\0\0\x05';

/** Stands between a worker and PostgreSQL, and plays the faults of a network. It ends with the test. */
export async function proxyPostgres(target: string) {
  const sockets = new Set<Socket>();
  const proxy = {
    url: '',
    /** The next statement that holds this text runs to its end, and its connection breaks before the answer arrives. */
    loseAnswerTo: undefined as string | undefined,
    lost: 0,
    /** While it is set, every new connection is closed at once. */
    away: false,
    /** While it is set, connections stay open and nothing passes, not even a goodbye. */
    silent: false,
    cut(): void {
      for (const socket of sockets) socket.destroy();
    },
  };

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (socket) => {
    socket.on('error', () => {});
    if (proxy.away) return void socket.destroy();
    sockets.add(socket);
    const { hostname: host, port } = new URL(target);
    const upstream = connect({ host, port: Number(port), noDelay: true }).on('error', () => {});
    upstream.on('close', () => proxy.silent || socket.end());
    socket.on('end', () => proxy.silent || upstream.end());
    socket.on('close', () => sockets.delete(socket) && upstream.destroy());

    let asked = '';
    let withheld: string | undefined;
    socket.on('data', (chunk) => {
      if (proxy.silent) return;
      asked += chunk.toString('latin1');
      if (proxy.loseAnswerTo !== undefined && asked.includes(proxy.loseAnswerTo)) {
        proxy.loseAnswerTo = undefined;
        withheld = '';
      }
      upstream.write(chunk);
    });
    upstream.on('data', (chunk) => {
      asked = '';
      if (proxy.silent) return;
      if (withheld === undefined) return void socket.write(chunk);
      withheld += chunk.toString('latin1');
      if (!withheld.includes(READY_FOR_QUERY)) return;
      proxy.lost++;
      socket.destroy();
    });
  });
  proxy.url = await listenAsProxy(server, target, () => proxy.cut());
  return proxy;
}
