// The rights that docs/reference/connections.md lists, so that tests grant exactly those.
import { readFileSync } from 'node:fs';

const page = readFileSync(new URL('../../docs/reference/connections.md', import.meta.url), 'utf8');

/** The rows of the table of Kafka's ACLs, for the service `<domain>.orders` and its sender `<domain>.web`. */
export function kafkaRights(who: 'Worker' | 'Client' | 'Operator', domain: string) {
  const rows = page.matchAll(new RegExp(`^\\| ${who} \\| ([\\w, ]+) \\| (Topic|Group) \`shop(\\S+)\` \\|`, 'gm'));
  return [...rows].flatMap(([, operations, type, name]) =>
    operations.split(', ').map((operation) => ({ operation, type, name: domain + name })),
  );
}

/** The rules of the page's `ACL SETUSER` line that starts with `start`. */
function rules(start: string): string[] {
  const [, found] = new RegExp(`^ACL SETUSER ${start} ([^#\`]+?)\\s*^(#|\`)`, 'm').exec(page);
  return found.split(/\s+/);
}

export const redisRights = (namespace: string): string[] =>
  rules('orders on >PASSWORD').map((rule) => rule.replace('shop.orders', namespace));
export const clusterRights = rules('orders(?= \\+cluster)');
export const sentinelRights = rules('finder on >PASSWORD');
