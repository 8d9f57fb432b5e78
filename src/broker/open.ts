import type { Logger } from '../telemetry/log.js';
import type { ClusterOptions } from './kafka/cluster.js';
import type { Broker } from './port.js';

interface Settings {
  readonly brokers: readonly string[];
  readonly kafka?: Pick<ClusterOptions, 'tls' | 'sasl'>;
  readonly connectTimeoutMs: number;
  readonly log: Logger;
}

/** All that a `Cluster` needs, so that no caller can leave out TLS or the login. */
export function clusterOptions({ brokers, kafka, connectTimeoutMs, log }: Settings, clientId: string): ClusterOptions {
  return { brokers, ...kafka, connectTimeoutMs, log, clientId };
}

/** The backend's broker, or else Kafka, whose code is loaded only then. It is not yet connected. */
export async function brokerFor(backend: object | undefined, settings: Settings, clientId: string): Promise<Broker> {
  if (backend !== undefined) {
    if (!('broker' in backend))
      throw new TypeError('the option backend must come from memoryBackend() in behest/testing');
    if (backend.broker) return backend.broker as Broker;
  }
  const { KafkaBroker } = await import('./kafka/kafka-broker.js');
  return new KafkaBroker(clusterOptions(settings, clientId));
}
