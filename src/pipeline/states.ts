/*
 * A command's whole way. Each row is a state: what a command may hold in it, and where each event takes it. The stage
 * that does a state's work is named in pipeline.ts, and only says which event happened. The usual way is
 *
 *   decoding → routing → authenticating → queued → admitting → ready → running → settling → replying → done
 *
 * Until it is `releasing`, `drop` leads there from any state: its partition has gone, the worker is stopping, or a stage
 * threw. A command that is marked as dropped goes there too when it would next be `queued` or `ready`.
 */

/**
 * `place` is its place in its key's queue, which keeps the key's later commands behind it. A slot is one of the worker's
 * `concurrency`. In three cases a command holds more than its row says: see `holdingOf` in scheduler.ts.
 */
export type Holding = 'nothing' | 'place' | 'place and slot';

const TO_BE_STORED = { decided: 'settling', needsDeadLetter: 'deadLettering' } as const;

/** What may follow a verdict. A durable command's commits in PostgreSQL first. */
const AFTER_VERDICT = { ...TO_BE_STORED, prepared: 'committing' } as const;

/** What else may follow an attempt, or its commit. `retry` is for a version conflict or an outage of PostgreSQL. */
const WITHOUT_VERDICT = { retry: 'backingOff', wait: 'waiting', lost: 'recovering' } as const;

export const STATES = {
  /** The record becomes an envelope. An Avro one may wait here for its schema. A parked reply is `answered`. */
  decoding: { holds: 'place', on: { decoded: 'routing', refused: 'replying', answered: 'replying', skipped: 'done' } },
  /** Its handler is found, if it is for this service and can be answered. */
  routing: { holds: 'place', on: { routed: 'authenticating', refused: 'replying' } },
  /** Its sender and tenant are found, which give it its name in the ledger. One that is delayed or woken is `due` at once. */
  authenticating: {
    holds: 'place',
    on: { identified: 'queued', due: 'admitting', follows: 'following', mayNotRun: 'lookingUp', refused: 'replying' },
  },
  /** It may have a stored outcome and nothing else: its bearer has expired, or it is replayed for its reply. */
  lookingUp: { holds: 'place', on: { answered: 'replying' } },
  /**
   * It waits until it is about to start. It has no reservation, so it is not interrupted if the worker is lost. After
   * half a second its id is looked up all the same, and a duplicate is then `due` at once, to be answered. So is one
   * that must be parked to make room: see crowding.ts.
   */
  queued: { holds: 'place', on: { due: 'admitting', putBack: 'parking' } },
  /** Its id is reserved, or taken over from a lost worker. A duplicate is answered from the stored outcome. */
  admitting: {
    holds: 'place',
    on: { reserved: 'ready', review: 'reviewing', answered: 'replying', busy: 'waitingForOwner', follows: 'following' },
  },
  /** It is to be parked, or has come back. A delayed command is validated, and one whose ttl has ended gets 408. */
  reviewing: { holds: 'place', on: { ...AFTER_VERDICT, mayStart: 'ready', park: 'parking' } },
  /** It is a duplicate or a rival of a parked command, and has itself woken when that ends. */
  following: { holds: 'place', on: { covered: 'done', park: 'parking', busy: 'waitingForOwner', ended: 'queued' } },
  /** A living worker, perhaps this one, has reserved the id for another delivery. It may be parked to make room. */
  waitingForOwner: { holds: 'place', on: { waited: 'queued', park: 'parking' } },
  /** It has its reservation, and waits to be first of its key and for a slot. If that takes long, it gives it back. */
  ready: { holds: 'place', on: { start: 'running', stalled: 'queued' } },
  /** One attempt: validate → prepare → authorize → claim → run, inside the middleware. */
  running: { holds: 'place and slot', on: { ...AFTER_VERDICT, ...WITHOUT_VERDICT, suspend: 'suspended' } },
  /** Its attempt waits for a rival that holds a value which it claims, or for a reply. Either may need the slot. */
  suspended: { holds: 'place', on: { waited: 'resuming' } },
  /** That wait has ended, and the same attempt waits for a slot to go on. */
  resuming: { holds: 'place', on: { start: 'running' } },
  /** A durable command's events, SQL and outcome commit in PostgreSQL. That decides, and Redis gets a copy. */
  committing: { holds: 'place', on: { ...TO_BE_STORED, ...WITHOUT_VERDICT } },
  /** It met a version conflict or an outage of PostgreSQL. It keeps its reservation and its claims. */
  backingOff: { holds: 'place', on: { waited: 'ready' } },
  /** The same for any reason in parking/wait.ts. A long wait is parked, and one that has lasted too long gets a verdict. */
  waiting: { holds: 'place', on: { ...AFTER_VERDICT, waited: 'ready', park: 'parking' } },
  /**
   * It goes to the parking topic, and will come back as a new job, from `decoding`. Its key stays blocked meanwhile. The
   * other events are for a record that Kafka refuses.
   */
  parking: {
    holds: 'place',
    on: { parked: 'done', mustWait: 'waiting', mustQueue: 'queued', mustRefuse: 'reviewing', mustReply: 'replying' },
  },
  /** The dead letter goes first, since only this delivery knows the cause. The outcome then says that it has one. */
  deadLettering: { holds: 'place', on: { decided: 'settling', lost: 'recovering' } },
  /** The outcome is stored. That happens in order, so the key's next command need not wait for it. */
  settling: { holds: 'nothing', on: { settled: 'replying', hasClaims: 'finishingClaims', lost: 'recovering' } },
  /** Its unique values are kept or freed. */
  finishingClaims: { holds: 'place', on: { settled: 'replying' } },
  replying: { holds: 'nothing', on: { replied: 'done', stillRunning: 'lingering', unreachable: 'parking' } },
  /** It was answered with a timeout, and its handler has not ended yet. It has the grace period to do so. */
  lingering: { holds: 'nothing', on: { waited: 'done' } },
  /** Others took this worker for dead. A command that runs in place starts over. A record is marked as dropped. */
  recovering: { holds: 'place', on: { waited: 'queued' } },
  /** It gives its reservation back, so that the next owner need not wait. */
  releasing: { holds: 'place', on: { released: 'unfinished' } },
  /** Its offset may be committed or, if it came back from parking, its record there ended. */
  done: { holds: 'nothing', on: {} },
  /** It must be delivered again. */
  unfinished: { holds: 'nothing', on: {} },
} as const satisfies Record<string, { holds: Holding; on: Record<string, string> }>;

export type State = keyof typeof STATES;

/** What the stage of a state may report. */
export type EventIn<From extends State> = From extends State ? keyof (typeof STATES)[From]['on'] | 'drop' : never;

export type Event = EventIn<State>;

const DROP = ['drop', 'releasing'] as const;

const isLeaving = (state: State): boolean => state === 'releasing' || state === 'done' || state === 'unfinished';

const TRANSITIONS = new Map<State, ReadonlyMap<string, State>>(
  Object.entries(STATES).map(([from, { on }]) => [
    from as State,
    new Map<string, State>([...Object.entries<State>(on), ...(isLeaving(from as State) ? [] : [DROP])]),
  ]),
);

export function nextState(from: State, event: Event): State {
  const next = TRANSITIONS.get(from)?.get(event);
  if (!next) throw new Error(`a command that is ${from} cannot be ${event}: this is a fault in Behest`);
  return next;
}

/** In these a command has not started, or is between attempts, and is dropped at once when its source closes. */
export function isWaitingToStart(state: State): boolean {
  return state === 'queued' || state === 'ready';
}

/** From the verdict until it is stored. */
export function isStoringOutcome(state: State): boolean {
  return state === 'committing' || state === 'deadLettering' || state === 'settling' || state === 'finishingClaims';
}
