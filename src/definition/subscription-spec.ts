import type { Logger } from '../telemetry/log.js';
import type { ClaimSelector } from './claim.js';
import type { CommandTypes } from './command.js';
import type { FollowUpOptions } from './dispatch.js';
import type { AnyEventType } from './event.js';
import type { RetryOptions } from './handler-steps.js';

/** The options that every kind of subscription has. */
export interface SubscriptionSpec<Events extends AnyEventType> {
  /** The event types that the subscription handles. It passes over the service's other types. */
  readonly events: readonly Events[];
  /** The name of the one stream to follow. Default: all streams. */
  readonly stream?: string;
  /**
   * Where the subscription starts when it is first deployed: at the first event (`origin`), after the events that exist
   * by then (`now`), or after a position. Default: `origin`.
   */
  readonly from?: 'origin' | 'now' | number;
  /**
   * `strong` makes the reply to a command that was sent with `consistency: 'strong'` wait until this subscription has
   * handled the command's events. Default: `eventual`.
   */
  readonly consistency?: 'eventual' | 'strong';
  /** How an event is retried when handling it throws. Default: 3 attempts, with a backoff from 100 ms. */
  readonly retry?: RetryOptions;
  /**
   * What happens when an event's last attempt fails. `stop` stays at that event until the subscription is resumed or
   * another worker takes it over. `skip` logs the error and goes on. `retry` keeps trying. Default: `stop`.
   */
  readonly onError?: 'stop' | 'skip' | 'retry';
  /** The time limit of one attempt at one event, in milliseconds. Default: 30,000. */
  readonly timeoutMs?: number;
}

/** What the `ctx` of every kind of subscription has. */
export interface SubscriptionContext {
  /** Counts the attempts at this event, from 1. The count starts again when another worker takes over. */
  readonly attempt: number;
  /** Aborts at the subscription's time limit, and when a stopping worker runs out of time. */
  readonly signal: AbortSignal;
  /** The tenant whose event this is. Undefined in a service without tenants. */
  readonly tenant: string | undefined;
  /** A logger for this subscription. */
  readonly log: Logger;
  /** Frees the unique values that match the selector, at once. Resolves to false if none matches. */
  release(selector: ClaimSelector): Promise<boolean>;
}

/**
 * The options of a command that a subscription sends. Without `to` or `topic` it runs in this process, for the event's
 * tenant.
 */
export type EventDispatchOptions<Types extends CommandTypes = CommandTypes> = Omit<FollowUpOptions<Types>, 'replyTo'>;
