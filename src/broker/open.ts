import type { Logger } from '../telemetry/log.js';
import type { Broker } from './port.js';

interface Settings {
  readonly brokers: readonly string[];
  readonly connectTimeoutMs: number;
  readonly log: Logger;
}

/** The backend's broker, or else Kafka, whose code is loaded only then. It is not yet connected. */
export async function brokerFor(backend: object | undefined, settings: Settings, clientId: string): Promise<Broker> {
  if (backend !== undefined) {
    if (!('broker' in backend))
      throw new TypeError('the option backend must come from memoryBackend() in behest/testing');
    return backend.broker as Broker;
  }
  const { KafkaBroker } = await import('./kafka/kafka-broker.js');
  const { brokers, connectTimeoutMs, log } = settings;
  return new KafkaBroker({ brokers, connectTimeoutMs, log, clientId });
}
