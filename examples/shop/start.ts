import { type Client, createClient, type Service, startWorker, type Worker, type WorkerOptions } from 'behest';
import { type Gateway, startGateway } from './gateway.js';
import { ordersService } from './orders.js';
import { type Settings, usualSettings } from './settings.js';
import { stockService } from './stock.js';

export interface Shop {
  readonly gateway: Gateway;
  readonly services: { readonly orders: Service; readonly stock: Service };
  readonly orders: Worker;
  readonly stock: Worker;
  /** It sends to the orders service, unless a call says otherwise. */
  readonly client: Client;
  stop(): Promise<void>;
}

/** Starts the gateway, both services and a client in this process. Both workers get `options`. */
export async function startShop(
  changes: Partial<Omit<Settings, 'gatewayUrl'>> = {},
  options: WorkerOptions = {},
): Promise<Shop> {
  const gateway = await startGateway();
  const settings = { ...usualSettings, ...changes, gatewayUrl: gateway.url };
  const services = { orders: ordersService(settings), stock: stockService(settings) };
  const { brokers, backend, log, logLevel, connectTimeoutMs } = options;
  const route = { from: { domain: settings.domain, context: 'web' }, to: services.orders.identity };
  // The last to start is the first to stop.
  const closers = [gateway.close];
  const stop = async (): Promise<void> => {
    for (const close of closers.splice(0).reverse()) await close();
  };
  try {
    const stock = await startWorker(services.stock, options);
    closers.push(() => stock.stop());
    const orders = await startWorker(services.orders, options);
    closers.push(() => orders.stop());
    const client = await createClient({
      ...route,
      brokers,
      backend,
      log,
      logLevel,
      connectTimeoutMs,
      timeoutMs: 60_000,
    });
    closers.push(() => client.close());
    return { gateway, services, orders, stock, client, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
