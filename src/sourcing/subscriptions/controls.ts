import { expectOnly } from '../../definition/expect.js';
import type { Service } from '../../definition/service.js';
import { expectStart } from '../../definition/subscription.js';
import type { Checkpoint, EventStore } from '../../event-store/port.js';
import { quote } from '../../protocol/text.js';
import { lendSql } from '../lend-sql.js';
import { OUTBOX_LEASE } from '../outbox/outbox.js';
import { tenantIn } from '../tenant.js';

/** How far one subscription is in one tenant's events. */
export interface SubscriptionStatus {
  /** The subscription's name. */
  readonly name: string;
  /** The tenant that this entry is about. Undefined in a service without tenants. */
  readonly tenant: string | undefined;
  /** `paused` after a call of `pause`, and `stopped` at an event that the subscription could not handle. */
  readonly state: 'running' | 'paused' | 'stopped';
  /** The position up to which the subscription has handled events. */
  readonly position: number;
  /** How many positions the subscription is behind the tenant's last event. */
  readonly lag: number;
  /** Why the subscription has stopped. Undefined if it has not. */
  readonly error: string | undefined;
}

/** Controls subscriptions by name, whichever worker runs them. A call with an unknown name rejects. */
export interface SubscriptionControls {
  /** Resolves with one entry for each subscription and each tenant that has events. */
  list(): Promise<SubscriptionStatus[]>;
  /** Pauses a subscription for every tenant. Events that it was handling are handled again when it resumes. */
  pause(name: string): Promise<void>;
  /** Ends a subscription's pause. If it has stopped at an event, it tries that event again. */
  resume(name: string): Promise<void>;
  /**
   * Moves a subscription to another position. A projection that is moved to the origin is emptied and rebuilt, and
   * cannot be moved back to any other position. A process manager loses all its instances and timers, and only a
   * reset to the origin rebuilds them all. It sends no commands for events that it had already handled.
   */
  reset(
    name: string,
    options?: {
      /**
       * Where to go on from: the first event (`origin`), after the last event (`now`), or after a position. Default:
       * `origin`.
       */
      readonly to?: 'origin' | 'now' | number;
      /** Moves the subscription for this tenant only. Default: for every tenant. */
      readonly tenant?: string;
    },
  ): Promise<void>;
  /**
   * Deletes a subscription's checkpoints, and empties it if it is a projection. If the service still declares it, it
   * starts as a new subscription with the next worker.
   */
  delete(name: string): Promise<void>;
}

const RESET_MS = 3_600_000;

function statusOf({ name, tenant, position, head, paused, error }: Checkpoint): SubscriptionStatus {
  const state = paused ? 'paused' : error === undefined ? 'running' : 'stopped';
  return { name, tenant: tenant || undefined, state, position, lag: Math.max(0, head - position), error };
}

export function subscriptionControls(store: EventStore, service: Service): SubscriptionControls {
  const { subscriptions } = store;
  const unknown = (name: string): Error => new Error(`there is no subscription named ${quote(name)}`);
  const setPaused = async (name: string, paused: boolean): Promise<void> => {
    if (name === OUTBOX_LEASE || !(await subscriptions.setPaused(name, paused))) throw unknown(name);
  };

  const reset: SubscriptionControls['reset'] = async (name, options = {}) => {
    expectOnly('reset', options, ['to', 'tenant']);
    const { to = 'origin', tenant } = options;
    expectStart('to', to);
    const work = service.sourced?.subscriptions.get(name)?.work;
    const checkpoints = await subscriptions.checkpoints({
      name,
      tenant: tenant === undefined ? undefined : tenantIn(service, tenant),
    });
    if (name === OUTBOX_LEASE || (checkpoints.length === 0 && !work)) throw unknown(name);
    for (const checkpoint of checkpoints) {
      const position = to === 'origin' ? 0 : to === 'now' ? checkpoint.head : Math.min(to, checkpoint.head);
      const transaction = await store.begin(RESET_MS);
      try {
        // Where it stands is known only under the lock that a move takes.
        const forward = position > 0 && work?.kind === 'projection';
        if (
          forward &&
          (position < checkpoint.position || !(await transaction.advance(checkpoint, checkpoint.position, position)))
        ) {
          throw new Error(`the projection ${name} can go only to the origin, or forward while it has stopped`);
        }
        if (!forward) await transaction.reset(checkpoint, position);
        if (!forward && work?.kind === 'projection')
          await lendSql(transaction.nestingSql, (tx) => work.spec.reset(tx, checkpoint.tenant || undefined));
        await transaction.commit();
      } finally {
        transaction.rollback();
      }
    }
  };

  return {
    list: async () => (await subscriptions.checkpoints({})).filter(({ name }) => name !== OUTBOX_LEASE).map(statusOf),
    pause: (name) => setPaused(name, true),
    async resume(name) {
      await setPaused(name, false);
      await subscriptions.retry(name);
    },
    reset,
    async delete(name) {
      await setPaused(name, true);
      if (service.sourced?.subscriptions.get(name)?.work.kind === 'projection') await reset(name);
      await subscriptions.remove(name);
    },
  };
}
