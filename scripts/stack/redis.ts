import { connect } from 'node:net';
import { HOST } from './ports.js';
import { ensureProgram } from './programs.js';
import type { Server } from './server.js';

export const redis: Server = {
  ports: { redis: 16379 },

  address: (portOf) => `redis://${HOST}:${portOf('redis')}`,

  async prepare({ dir, portOf, appendfsync }) {
    await ensureProgram('redis-server');
    const settings = {
      bind: HOST,
      port: String(portOf('redis')),
      dir,
      // A ledger that forgets an outcome, by a restart or by eviction, runs its command twice.
      appendonly: 'yes',
      appendfsync,
      'maxmemory-policy': 'noeviction',
      save: '',
    };
    return { command: 'redis-server', args: Object.entries(settings).flatMap(([key, value]) => [`--${key}`, value]) };
  },

  // While it replays its append-only file, Redis accepts connections and answers -LOADING.
  answers: (portOf) =>
    new Promise((resolve) => {
      const socket = connect({ host: HOST, port: portOf('redis'), timeout: 2000 }, () => socket.write('PING\r\n'));
      const finish = (ready: boolean): void => {
        socket.destroy();
        resolve(ready);
      };
      socket.on('data', (reply) => finish(reply.toString().startsWith('+PONG')));
      for (const event of ['error', 'timeout', 'close']) socket.on(event, () => finish(false));
    }),
};
