import { createRequire } from 'node:module';
import { Command } from 'commander';
import { declareClaims } from './commands/claims.js';
import { declareConsole } from './commands/console.js';
import { declareDeadLetters } from './commands/dead-letters.js';
import { declareDescribe } from './commands/describe.js';
import { declareDev } from './commands/dev.js';
import { declareDoctor } from './commands/doctor.js';
import { declareInit } from './commands/init.js';
import { declareInspect } from './commands/inspect.js';
import { declareMigrate } from './commands/migrate.js';
import { declareParked } from './commands/parked.js';
import { declarePause } from './commands/pause.js';
import { declareRedis } from './commands/redis.js';
import { declareResume } from './commands/resume.js';
import { declareRun } from './commands/run.js';
import { declareSchemas } from './commands/schemas.js';
import { declareSend } from './commands/send.js';
import { declareStatus } from './commands/status.js';
import { declareSubscriptions } from './commands/subscriptions.js';
import { addJsonFlag } from './json-flag.js';

const { version } = createRequire(import.meta.url)('../../package.json') as { version: string };

const EXAMPLES = `
Examples:
  behest init orders
  behest dev service.ts
  behest run service.ts
  behest send close_account --to bank.accounts --data '{"account_number":"123-456"}'
  behest describe service.ts
  behest console service.ts
  behest status service.ts
  behest inspect service.ts order-42
  behest claims get service.ts username kim --ignore-case
  behest migrate service.ts
  behest subscriptions list service.ts

The servers are KAFKA_BROKERS (default localhost:9092), REDIS_URL (default
redis://localhost:6379) and, for services that use PostgreSQL, DATABASE_URL.`;

/** Every command, with its flags and its help. */
export function declareProgram(): Command {
  const program = new Command('behest')
    .description('Asynchronous commands over Kafka: deduplicated, ordered by key and always answered.')
    .version(version)
    .showHelpAfterError('(add --help to see the usage)')
    .addHelpText('after', EXAMPLES);
  declareInit(program);
  declareDev(program);
  declareRun(program);
  declareSend(program);
  declareDescribe(program);
  declareConsole(program);
  declareStatus(program);
  declareDoctor(program);
  declareInspect(program);
  declareDeadLetters(program);
  declareParked(program);
  declarePause(program);
  declareResume(program);
  declareSchemas(program);
  declareClaims(program);
  declareRedis(program);
  declareMigrate(program);
  declareSubscriptions(program);
  addJsonFlag(program);
  return program;
}
