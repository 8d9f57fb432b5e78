import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

const SCRIPT_CALL = /\r\neval(sha)?\r\n/i;

/** Stands between the workers and Redis, on loopback, and can lose the answer to a script that Redis has run. */
export class RedisProxy {
  /** Asked for each answer to a script call. True drops the answer and cuts its connection. */
  shouldCut: () => boolean = () => false;

  readonly #redis: URL;
  readonly #server = createServer({ noDelay: true }, (client) => this.#relay(client));
  readonly #clients = new Set<Socket>();

  constructor(redisUrl: string) {
    this.#redis = new URL(redisUrl);
  }

  /** Gives the URL for the workers. */
  async listen(): Promise<string> {
    await once(this.#server.listen(0, '127.0.0.1'), 'listening');
    return `redis://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  close(): void {
    this.#server.close();
    for (const client of this.#clients) client.destroy();
  }

  #relay(client: Socket): void {
    const redis = connect({ host: this.#redis.hostname, port: Number(this.#redis.port), noDelay: true });
    const cut = (): void => {
      client.destroy();
      redis.destroy();
      this.#clients.delete(client);
    };
    this.#clients.add(client);
    for (const socket of [client, redis]) socket.on('error', cut).on('close', cut);

    let runsScripts = false;
    client.on('data', (request: Buffer) => {
      runsScripts ||= SCRIPT_CALL.test(request.toString('latin1'));
      redis.write(request);
    });
    redis.on('data', (answer: Buffer) => {
      if (runsScripts && this.shouldCut()) cut();
      else client.write(answer);
    });
  }
}
