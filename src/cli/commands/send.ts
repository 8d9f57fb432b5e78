import { type Command, Option } from 'commander';
import { type Client, createClient } from '../../client/client.js';
import type { DispatchOptions } from '../../definition/dispatch.js';
import { RETURNING, replyOf } from '../../definition/dispatch.js';
import type { PartialAddress } from '../../protocol/address.js';
import type { JsonObject } from '../../protocol/json-value.js';
import { readReply } from '../../protocol/reply.js';
import { messageOf } from '../../protocol/text.js';
import { type Draft, type InputFlags, readDrafts } from '../input/drafts.js';
import * as value from '../input/flag-values.js';
import { quietLogLevel } from '../log-level.js';
import { type DestinationFlags, destinationOf } from './send/destination.js';
import { type Delivered, sendAll } from './send/send-all.js';

interface Flags extends InputFlags, DestinationFlags, Pick<DispatchOptions, 'consistency' | 'returning'> {
  readonly from?: PartialAddress;
  readonly correlationId?: string;
  readonly metadata?: JsonObject;
  readonly bearer?: string;
  readonly delay?: number;
  readonly at?: Date;
  readonly ttl?: number;
  readonly timeout?: number;
}

const HELP = `
Examples:
  behest send deposit --to bank.accounts --data '{"account":"a1","amount":5}'
  behest send deposit --to bank.accounts deposits.jsonl --key-field account
  jq '.deposits[]' export.json | behest send deposit --to bank.accounts
  behest send deposit --to bank.accounts --url http://localhost:8080 deposits.jsonl

Each JSON object in the file is the data of one command. If any is at fault,
nothing is sent. Replies are printed in the order of the input: as JSON Lines,
except on a terminal. With --delay or --at, replies are awaited only if --timeout
is given.

Commands go to --url, or to Kafka at KAFKA_BROKERS. With neither, they go to the
behest dev that runs the service in this project, or else to localhost:9092.

Exit codes:
  0  every command was done (with --no-wait: sent)
  1  wrong usage or input, or a command was not sent
  2  a command was refused, or failed
  3  a command had no reply in time, and may still run`;

async function deliver(client: Client, request: string, draft: Draft, flags: Flags): Promise<Delivered> {
  const { data, id, key } = draft;
  const options = { id, key, delayMs: flags.delay, runAt: flags.at };
  if (flags.wait) return { id, reply: await client.request(request, data, options) };
  try {
    return await client.send(request, data, { ...options, replyTo: flags.replyTopic });
  } catch (error) {
    const refusal = error instanceof Error ? readReply(error.cause) : undefined;
    if (!refusal) throw error;
    return { id, reply: replyOf(request, refusal) };
  }
}

async function send(request: string, file: string | undefined, given: Flags): Promise<void> {
  // The reply to a delayed command comes only after its time, so it is awaited only if --timeout says for how long.
  const isDelayed = (given.delay ?? 0) > 0 || Number(given.at) > Date.now();
  const flags = { ...given, wait: given.wait && (!isDelayed || given.timeout !== undefined) };
  const drafts = await readDrafts(file, flags);
  const { to, url, advice } = await destinationOf(flags);
  if (flags.format === 'avro') {
    await (await import('../input/avro-drafts.js')).checkAvroDrafts(request, drafts, { ...flags, to });
  }
  const client = await createClient({
    from: flags.from ?? { domain: 'behest', context: 'cli' },
    to,
    url,
    topic: flags.topic,
    replyTopic: flags.wait ? flags.replyTopic : null,
    correlationId: flags.correlationId,
    metadata: flags.metadata,
    bearer: flags.bearer,
    ttlMs: flags.ttl,
    timeoutMs: flags.timeout,
    consistency: flags.consistency,
    returning: flags.returning,
    format: flags.format,
    logLevel: quietLogLevel(),
  }).catch((error: unknown) => {
    throw advice === undefined ? error : new Error(`${messageOf(error)}. ${advice}`);
  });
  try {
    process.exitCode = await sendAll(drafts, (draft) => deliver(client, request, draft, flags));
  } finally {
    await client.close();
  }
}

export function declareSend(program: Command): void {
  program
    .command('send')
    .description('send commands and print their replies')
    .argument('<request>', 'the name of the command')
    .argument('[file]', 'JSON or JSON Lines (default: standard input)')
    .option('--to <address>', 'the service, as domain.context (default: the one in behest dev)', value.address)
    .option('--url <url>', "the service's HTTP address, in place of Kafka")
    .option('--data <json>', 'the data of one command, in place of a file')
    .option('--id <id>', 'the id of one command; sent again, it gets the same reply (default: a new UUID)', value.id)
    .addOption(new Option('--id-field <name>', "take each command's id from this field of its data").conflicts('id'))
    .option('--key <key>', 'the record key: commands with one key run in order')
    .addOption(new Option('--key-field <name>', "take each command's key from this field of its data").conflicts('key'))
    .option('--delay <time>', 'run each command no sooner than this from now, such as 30s or 3d', value.delay)
    .addOption(
      new Option('--at <time>', 'run each command no sooner than this, such as 2026-12-21T10:15:00Z')
        .argParser(value.time)
        .conflicts('delay'),
    )
    .option('--ttl <time>', 'do not run a command that waited longer, such as 30s (default: no limit)', value.duration)
    .option('--timeout <time>', 'how long to wait for each reply (default: 5s)', value.duration)
    .option(
      '--consistency <what>',
      'the subscriptions that a reply waits for: eventual (none), strong, or names with commas (default: eventual)',
      value.consistency,
    )
    .addOption(new Option('--returning <what>', 'what an aggregate answers with (default: result)').choices(RETURNING))
    .option('--no-wait', 'wait only until Kafka has each command')
    .addOption(
      new Option('--format <format>', 'avro uses the registered schema (default: json)').choices(['json', 'avro']),
    )
    .option('--from <address>', 'the sender (default: behest.cli)', value.address)
    .option('--topic <topic>', 'the topic for commands (default: <to>.commands)', value.topic)
    .option('--reply-topic <topic>', 'the topic for replies (default: <from>.replies)', value.topic)
    .option('--correlation-id <id>', "the correlation id (default: each command's id)", value.id)
    .option('--metadata <json>', 'an object to add to meta_data', value.jsonObject)
    .addOption(new Option('--bearer <token>', 'prefer the variable: other users can see flags').env('BEHEST_BEARER'))
    .addHelpText('after', HELP)
    .action(send);
}
