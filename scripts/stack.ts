import { parseServerName, serverNames } from './stack/servers.js';
import { openStack } from './stack/stack.js';

const usage = `Usage: npm run stack -- COMMAND

  up           start the local servers, and return when they answer
  down         stop them and delete their data
  env          print their addresses: export $(npm run --silent stack -- env)
  stop NAME    stop one server, keeping its port and data
  start NAME   start it again

NAME is one of: ${serverNames.join(', ')}.
Docker is used where an engine runs. Set BEHEST_STACK=native before \`up\` to do without it.`;

const stack = openStack();
const args = process.argv.slice(2);
const [command, name] = args;

function addresses(): string {
  return Object.entries(stack.env())
    .map(([key, value]) => `${key}=${value}`)
    .join('\n');
}

try {
  if (command === 'up' && args.length === 1) {
    await stack.up(serverNames);
    console.error(`The stack is up.\n${addresses()}`);
  } else if (command === 'down' && args.length === 1) {
    await stack.down();
    console.error('The stack is down, and its data is deleted.');
  } else if (command === 'env' && args.length === 1) {
    console.log(addresses());
  } else if ((command === 'start' || command === 'stop') && name && args.length === 2) {
    await stack[command](parseServerName(name));
    console.error(`${name} is ${command === 'start' ? 'up' : 'stopped'}.`);
  } else if (command === '--help' || command === '-h') {
    console.log(usage);
  } else {
    console.error(command ? `'${args.join(' ')}' is not a stack command.\n\n${usage}` : usage);
    process.exitCode = 2;
  }
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
