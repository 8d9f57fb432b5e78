import { type Command, Option } from 'commander';
import { loadService } from '../input/load-service.js';
import { complain, printLines } from '../output/print.js';

const HELP = `
Examples:
  behest describe service.ts
  behest describe service.ts --format asyncapi > asyncapi.json

No server is needed. Set BEHEST_NAMESPACE and BEHEST_TOPIC if the workers do.`;

async function describe(
  path: string,
  { format, json }: { format: 'text' | 'asyncapi'; json?: boolean },
): Promise<void> {
  const { contractOf } = await import('./describe/contract.js');
  const contract = contractOf(await loadService(path), complain);
  if (format === 'text' && !json) return printLines((await import('./describe/text.js')).contractAsText(contract));
  const document = (await import('./describe/asyncapi.js')).contractAsAsyncApi(contract);
  return printLines(JSON.stringify(document, null, 2).split('\n'));
}

export function declareDescribe(program: Command): void {
  program
    .command('describe')
    .description("print a service's commands and queries, with their fields and descriptions")
    .argument('<module>', 'a .ts, .js or .mjs file whose default export is a service')
    .addOption(
      new Option('--format <format>', 'asyncapi is AsyncAPI 3, as JSON').choices(['text', 'asyncapi']).default('text'),
    )
    .option('--json', 'the same as --format asyncapi')
    .addHelpText('after', HELP)
    .action(describe);
}
