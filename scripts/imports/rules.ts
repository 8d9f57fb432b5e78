// Paths are relative to src/. A folder stands for all that is in it.

export type Rule = 'anything' | { may: readonly string[]; except?: readonly string[] };

const shared = ['protocol', 'codec', 'definition', 'async', 'telemetry', 'settings', 'embedded'];
const jsonValues = ['codec/json/json.ts', 'codec/json/json-fit.ts', 'codec/json/long-numbers.ts'];
/** An adapter is given its settings. It may know their types, but reads no option or variable. */
const adapters = ['protocol', 'async', 'embedded', 'telemetry', 'settings/tls.ts', 'settings/host-port.ts'];

/** What each top folder or file may import, beside itself. */
export const layers: Readonly<Record<string, Rule>> = {
  protocol: { may: [] },
  async: { may: [] },
  embedded: { may: [] },
  packaging: { may: [] },
  codec: { may: ['protocol', 'async', 'broker/port.ts', 'settings/limits.ts'] },
  telemetry: { may: ['protocol'] },
  definition: { may: ['protocol', 'telemetry', 'codec/input-fields.ts', ...jsonValues] },
  settings: { may: ['protocol', 'telemetry', 'definition/dispatch.ts'] },
  'event-store': { may: [...adapters, 'settings/database-url.ts', 'definition/sql.ts'] },
  ledger: { may: [...adapters, 'settings/redis-target.ts', 'definition/claim.ts', 'event-store/port.ts'] },
  broker: { may: [...adapters, 'settings/sasl.ts', 'settings/limits.ts'] },
  parking: { may: [...shared, 'ledger', 'broker/port.ts'], except: ['ledger/redis', 'ledger/memory'] },
  pipeline: {
    may: [...shared, 'parking', 'ledger', 'broker/port.ts', 'event-store/port.ts'],
    except: ['ledger/redis', 'ledger/memory'],
  },
  jwt: { may: shared },
  client: { may: [...shared, 'broker'] },
  sourcing: {
    may: [
      ...shared,
      'pipeline',
      'ledger/kept-claims.ts',
      'ledger/sorted-sets.ts',
      'broker/port.ts',
      'event-store/port.ts',
    ],
  },
  http: {
    may: [...shared, 'pipeline', 'ledger', 'broker/port.ts', 'event-store/outage.ts'],
    except: ['ledger/redis', 'ledger/memory'],
  },
  wiring: { may: [...shared, 'parking', 'ledger', 'event-store'] },
  worker: {
    may: [...shared, 'parking', 'broker', 'client', 'http', 'pipeline', 'ledger', 'event-store', 'sourcing', 'wiring'],
  },
  operations: { may: [...shared, 'parking', 'broker', 'pipeline', 'ledger', 'event-store', 'sourcing', 'wiring'] },
  console: {
    may: [...shared, 'operations', 'parking', 'sourcing', 'broker/admin-port.ts', 'http/listener.ts'],
  },
  nestjs: { may: [...shared, 'client', 'worker/worker.ts', 'http/probes.ts', 'testing/memory-backend.ts'] },
  cli: 'anything',
  testing: 'anything',
  'index.ts': 'anything',
};

/** The one folder that may import each of these packages, whatever `layers` allows. */
export const packageHomes: Readonly<Record<string, string>> = {
  kafkajs: 'broker/kafka',
  ioredis: 'ledger/redis',
  jose: 'jwt',
  croner: 'definition',
  preact: 'console/browser',
  uplot: 'console/browser',
  '@nestjs': 'nestjs',
  pg: 'event-store/postgres',
};
