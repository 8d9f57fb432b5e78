import type { ServiceConnections } from '../service-connections.js';
import { type Finding, ok } from './finding.js';
import { examineKafka } from './kafka.js';
import { examinePostgres } from './postgres.js';
import { examineRedis } from './redis.js';
import { examineRegistry } from './registry.js';

const EXAMINERS = { Kafka: examineKafka, Redis: examineRedis, PostgreSQL: examinePostgres };

/** Checks every server that the service uses. It changes nothing. */
export async function examine(connections: ServiceConnections): Promise<Finding[]> {
  const servers = connections.servers.map((server) =>
    connections.inMemory(server)
      ? [
          {
            check: 'connection',
            subject: server,
            ...ok('memory stands in for it, and keeps nothing past this process'),
          },
        ]
      : EXAMINERS[server](connections),
  );
  return (await Promise.all([...servers, examineRegistry(connections)])).flat();
}
