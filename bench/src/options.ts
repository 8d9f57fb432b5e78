import { parseArgs } from 'node:util';

export const BACKLOG_SCENARIOS = ['backlog', 'unique', 'wait', 'one-key'] as const;
export const POSTGRES_SCENARIOS = ['deposits', 'transfers', 'long-stream'] as const;
const WAITING_SCENARIOS = ['no-parking', 'blocked', 'delayed', 'lateness', 'parked', 'outage', 'limit'] as const;
const SCENARIOS = [
  ...BACKLOG_SCENARIOS,
  'latency',
  'loaded',
  'client',
  'scaling',
  'growth',
  'features',
  'memory',
  'idle',
  'takeover',
  ...POSTGRES_SCENARIOS,
  ...WAITING_SCENARIOS,
] as const;

export type BacklogScenario = (typeof BACKLOG_SCENARIOS)[number];
export type Scenario = (typeof SCENARIOS)[number];

/** Those that `--only` chooses from. */
const RIVALS = ['behest', 'released', 'nestjs', 'each-message', 'echo', 'fast-echo', 'emmett', 'bullmq'] as const;

export const DEFAULT_SIZE = 100_000;
const DEFAULT_REPEATS = 3;

export const USAGE = `Usage: npm run bench -- [SCENARIO...] [--repeats N] [--size N] [--only NAMES] [--profile]

  backlog     drain a backlog with a handler that does nothing
  unique      the same, and each command claims a unique value
  wait        the handler waits 10 ms, and all keys differ
  one-key     every command has the same key
  latency     round trips at 200 commands a second
  loaded      round trips at half and three quarters of NestJS's top rate
  client      a client with 1,000 requests in flight, beside NestJS's ClientKafka
  scaling     1, 2 and 4 workers with a 10 ms handler
  growth      the rate with a longer backlog, and with more remembered ids
  features    the rate with metrics on, and with Avro in place of JSON
  memory      the worker's memory as the backlog grows, and Redis's for each command
  idle        the CPU of a worker with nothing to do
  takeover    from killing one of two workers until its commands are answered
  deposits    event-sourced deposits over 1,000 accounts on PostgreSQL, beside Emmett
  transfers   how fast a process manager pays transfers in, beside how fast they are made
  long-stream a command on a stream of --size events, beside one on a stream of 100
  no-parking  a backlog in which nothing waits, beside the build before parking
  blocked     a command behind 5,000 that wait for a slow key, or for their retries
  delayed     parking delayed commands, and running them when all fall due, beside BullMQ
  lateness    how late delayed commands start when 200 fall due each second, beside BullMQ
  parked      memory, idle CPU and a new worker's start with --size parked, and with ten times as many
  outage      a gateway is down for 12 s under 3,000 commands
  limit       a rate of 50 a second on 2 workers, beside BullMQ
  waiting     the seven from no-parking on
  all         all of these; with no scenario, the first four

  --repeats N   runs of each contender (default ${DEFAULT_REPEATS}); of the waiting scenarios, only no-parking and
                delayed repeat, and memory and idle run once
  --size N      commands in the backlog (default ${DEFAULT_SIZE}); other counts and times scale with it
  --only NAMES  only these contenders in the first four scenarios, idle, deposits, transfers and those beside BullMQ,
                with commas between them: ${RIVALS.join(', ')}
  --profile     write a CPU profile of each worker to bench/results; it slows the worker

One comparison, in about a minute: npm run bench -- backlog --only behest,released,echo --repeats 2`;

export interface Options {
  readonly help: boolean;
  readonly scenarios: readonly Scenario[];
  readonly repeats: number;
  readonly size: number;
  readonly only: readonly string[];
  readonly profile: boolean;
}

/** A contender's bank or shop goes by the contender's name. */
export function takesPart({ only }: Options, contender: string): boolean {
  return only.includes(contender.replace(/-(bank|shop)$/, ''));
}

function rivalNamed(name: string): string {
  if (RIVALS.some((rival) => rival === name)) return name;
  throw new Error(`There is no contender named '${name}'. Give --only any of: ${RIVALS.join(', ')}.`);
}

function whole(flag: string, given: string | undefined, least: number): number | undefined {
  if (given === undefined) return undefined;
  if (/^\d+$/.test(given) && Number(given) >= least) return Number(given);
  throw new Error(`${flag} must be a whole number of at least ${least}, but is '${given}'.`);
}

function scenariosNamed(name: string): readonly Scenario[] {
  if (name === 'waiting') return WAITING_SCENARIOS;
  const named = SCENARIOS.filter((scenario) => name === 'all' || name === scenario);
  if (named.length > 0) return named;
  throw new Error(`There is no scenario named '${name}'. Use any of: ${SCENARIOS.join(', ')}, waiting, all.`);
}

export function parseOptions(args: string[]): Options {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      repeats: { type: 'string' },
      size: { type: 'string' },
      only: { type: 'string' },
      profile: { type: 'boolean' },
      help: { type: 'boolean', short: 'h' },
    },
  });
  return {
    help: values.help ?? false,
    scenarios: positionals.length > 0 ? [...new Set(positionals.flatMap(scenariosNamed))] : BACKLOG_SCENARIOS,
    repeats: whole('--repeats', values.repeats, 1) ?? DEFAULT_REPEATS,
    size: whole('--size', values.size, 1000) ?? DEFAULT_SIZE,
    only: values.only?.split(',').map(rivalNamed) ?? RIVALS,
    profile: values.profile ?? false,
  };
}
