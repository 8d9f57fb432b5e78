import type { Broker } from '../broker/port.js';
import type { Command } from '../definition/command.js';
import type { DispatchOptions, Reply } from '../definition/dispatch.js';
import type { Service } from '../definition/service.js';
import type { EventStore } from '../event-store/port.js';
import type { KeptClaims } from '../ledger/kept-claims.js';
import type { Clock } from '../ledger/sorted-sets.js';
import type { Origin } from '../pipeline/environment.js';
import type { WorkerSettings } from '../settings/worker.js';
import type { Meter } from '../telemetry/meter.js';

/** What a worker lends its subscriptions. */
export interface SubscriptionDependencies {
  readonly service: Service;
  readonly settings: WorkerSettings;
  readonly store: EventStore;
  readonly broker: Broker;
  readonly claims: KeptClaims;
  /** Timers fire by it. */
  readonly clock: Clock;
  readonly meter: Meter | undefined;
  /** Aborts when the worker has stopped waiting for events under way. */
  readonly stopped: AbortSignal;
  /** Waits for the reply for as long as it takes. */
  dispatch(
    command: Command,
    input: unknown,
    options: DispatchOptions & { readonly topic?: string },
    origin: Origin,
  ): Promise<Reply>;
}
