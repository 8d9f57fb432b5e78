import type { Title } from '../protocol/rejection.js';

/** The upper bounds, in seconds. They reach past the default time limit, and far enough to tell a backlog's age. */
export const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800];

/** Stands for every request name that no handler has, since a sender can make up any number of them. */
export const UNKNOWN_REQUEST = '(unknown)';

const DEAD_LETTER_REASONS = Object.keys({
  InvalidCommand: 0,
  InvalidTimestamp: 0,
  InvalidReactor: 0,
  Unauthorized: 0,
  Forbidden: 0,
  UnknownRequest: 0,
  Timeout: 0,
  IdConflict: 0,
  TooLarge: 0,
  InvalidField: 0,
  AlreadyTaken: 0,
  Cancelled: 0,
  GaveUp: 0,
  Failed: 0,
  HandlerTimeout: 0,
  UndeliverableReply: 0,
  HandleSpecificError: 0,
} satisfies Record<Title | 'UndeliverableReply' | 'HandleSpecificError', 0>);

/** Counts by a label's value. */
export class Tally<Key> extends Map<Key, number> {
  /** Prometheus sees no increase in a series that starts at 1, so those that alerts watch start at 0. */
  constructor(known: Iterable<Key>) {
    super([...known].map((key) => [key, 0]));
  }

  add(key: Key): void {
    this.set(key, (this.get(key) ?? 0) + 1);
  }
}

export class Durations {
  /** Not cumulative. The last is for what passed every bound. */
  readonly counts = new Float64Array(BUCKETS.length + 1);
  sum = 0;

  add(ms: number): void {
    const seconds = Math.max(0, ms / 1000);
    let bucket = 0;
    while (bucket < BUCKETS.length && seconds > (BUCKETS[bucket] as number)) bucket++;
    (this.counts[bucket] as number)++;
    this.sum += seconds;
  }
}

export class RequestMeter {
  readonly statuses: Tally<number>;
  readonly whole = new Durations();
  readonly queued = new Durations();
  readonly attempts = new Durations();
  retries = 0;

  constructor(statuses: readonly number[]) {
    this.statuses = new Tally(statuses);
  }
}

/** A worker's metrics, as plain numbers until they are scraped: prom-client would hash the labels of each observation. */
export class Meter {
  readonly requests = new Map<string, RequestMeter>();
  readonly conflicts = new Tally<'id' | 'claim' | 'version'>(['id', 'claim', 'version']);
  readonly deadLetters = new Tally(DEAD_LETTER_REASONS);
  readonly subscriptionFailures: Tally<string>;
  inFlight = 0;
  running = 0;
  sessionsLost = 0;
  readonly #unknown = new RequestMeter([400, 404]);

  constructor(requests: Iterable<string>, subscriptions: Iterable<string>) {
    this.requests.set(UNKNOWN_REQUEST, this.#unknown);
    for (const name of requests) this.requests.set(name, new RequestMeter([201, 500, 504]));
    this.subscriptionFailures = new Tally(subscriptions);
  }

  of(request: string): RequestMeter {
    return this.requests.get(request) ?? this.#unknown;
  }

  /** Any other reason has the code of a handler's `reject`, which may be made of a sender's text. */
  deadLettered(reason: string): void {
    this.deadLetters.add(this.deadLetters.has(reason) ? reason : 'HandleSpecificError');
  }
}
