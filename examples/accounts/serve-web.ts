// Starts the web front, on PORT or 4000. The quickstart has the same address, so give this example a namespace:
//
//   export BEHEST_NAMESPACE=accounts-example
//   npx behest run examples/accounts/service.ts    (in another terminal, with the same variables)
//   npx jiti examples/accounts/serve-web.ts
//   curl localhost:4000/api/users -d '{"user":{"username":"kim","email":"kim@example.com","password":"open sesame"}}'
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { createClient } from 'behest';
import { createWebFront } from './web.js';

const { PORT = 4000, BEHEST_NAMESPACE: namespace } = process.env;

const client = await createClient({
  from: { domain: 'conduit', context: 'web' },
  to: { domain: 'conduit', context: 'accounts' },
  // A worker with a namespace of its own has its own topics.
  ...(namespace && { topic: `${namespace}.commands`, replyTopic: `${namespace}.replies` }),
  timeoutMs: 30_000,
});

// On loopback, because it speaks plain HTTP: passwords must reach it through a proxy that ends TLS.
const server = createWebFront(client).listen(Number(PORT), '127.0.0.1');
await once(server, 'listening');
console.log(`Listening on http://127.0.0.1:${(server.address() as AddressInfo).port}`);

for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => server.close(() => void client.close()));
