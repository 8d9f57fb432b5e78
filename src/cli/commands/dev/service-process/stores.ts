import { MemoryBroker } from '../../../../broker/memory/memory-broker.js';
import { type Cancellation, type OutgoingRecord, Undeliverable } from '../../../../broker/port.js';
import type { Service } from '../../../../definition/service.js';
import type { Backend } from '../../../../settings/connection.js';
import { createLog } from '../../../../telemetry/log.js';
import { memoryBackend } from '../../../../testing/memory-backend.js';
import { quietLogLevel } from '../../../log-level.js';
import type { Server, Started } from '../messages.js';

/** No other service is here to create its topics, and a follow-up for one of them is no fault of the handler's. */
class LoneBroker extends MemoryBroker {
  override async publish(record: OutgoingRecord, cancellation?: Cancellation): Promise<void> {
    try {
      await super.publish(record, cancellation);
    } catch (error) {
      if (!(error instanceof Undeliverable) || error.reason !== 'missing') throw error;
      const { topic } = record;
      createLog(quietLogLevel()).warn(
        { topic },
        'nothing reads this topic in memory: set KAFKA_BROKERS to reach others',
      );
      await this.ensureTopic(topic, 1);
      await super.publish(record, cancellation);
    }
  }
}

const VARIABLES: Readonly<Record<Server, readonly string[]>> = {
  Kafka: ['KAFKA_BROKERS'],
  Redis: ['REDIS_URL', 'BEHEST_REDIS_CLUSTER', 'BEHEST_REDIS_SENTINELS'],
  PostgreSQL: ['DATABASE_URL'],
};

function isReal(server: Server): boolean {
  return VARIABLES[server].some((name) => !['', 'false'].includes(process.env[name]?.trim() ?? ''));
}

/** Aggregates, event handlers and process managers work in memory. These run SQL of the service's own. */
function partsWithSql({ handlers, sourced }: Service): string[] {
  const subscriptions = [...(sourced?.subscriptions.values() ?? [])];
  return [
    ...[...handlers]
      .filter(([, { steps }]) => 'transactional' in steps && steps.transactional)
      .map(([name]) => `the handler ${name}`),
    ...subscriptions.filter(({ work }) => work.kind === 'projection').map(({ name }) => `the projection ${name}`),
    ...[...(sourced?.queries.keys() ?? [])].map((name) => `the query ${name}`),
  ];
}

/** A backend that stands in for each server whose variable is not set. */
export function storesFor(service: Service): { backend: Backend } & Pick<Started, 'real' | 'inMemory' | 'needSql'> {
  const used: Server[] = service.sourced ? ['Kafka', 'Redis', 'PostgreSQL'] : ['Kafka', 'Redis'];
  const { store, eventStore, ...rest } = memoryBackend() as Backend & { store: unknown; eventStore: unknown };
  const backend = {
    ...rest,
    broker: isReal('Kafka') ? undefined : new LoneBroker(),
    ...(!isReal('Redis') && { store }),
    ...(!isReal('PostgreSQL') && { eventStore }),
  };
  return {
    backend,
    real: used.filter(isReal),
    inMemory: used.filter((server) => !isReal(server)),
    needSql: isReal('PostgreSQL') ? [] : partsWithSql(service),
  };
}
