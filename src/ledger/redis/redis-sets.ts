import { type SetAnswer, type SetCall, type SortedSets, type Span, startingWith } from '../sorted-sets.js';
import type { Connection } from './connection.js';
import { SCRIPTS } from './scripts.js';

/** No member sorts before this, and the version does. */
const FIRST_LETTER = 'A';

const boundsOf = ({ from, to }: Span): string[] => [`[${from < FIRST_LETTER ? FIRST_LETTER : from}`, `(${to}`];

export class RedisSets implements SortedSets {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async whyUnusable(key: string): Promise<string | undefined> {
    const unused = `${this.#connection.keyPrefix}${key}:probe`;
    const lacking = (await this.#connection.run(SCRIPTS.rights, [unused], ['sets'])) as string[];
    if (lacking.length === 0) return undefined;
    const rights = lacking.map((command) => `+${command.toLowerCase()}`).join(' ');
    return `the user in REDIS_URL may not run ${lacking.join(', ')}: give it ${rights}, and restart the workers`;
  }

  async call(key: string, call: SetCall): Promise<SetAnswer> {
    // Redis spends more on each argument than JSON does on each text.
    const asked = JSON.stringify({
      version: call.version,
      clear: call.clear,
      remove: call.remove?.flatMap((prefix) => boundsOf(startingWith(prefix))) ?? [],
      add: call.add ?? [],
      read: call.read?.map((span) => [...boundsOf(span), String(Math.min(span.limit, 2 ** 31))]) ?? [],
      count: call.count?.map(boundsOf) ?? [],
    });
    const answer = await this.#connection.run(SCRIPTS.sortedSet, [this.#connection.keyPrefix + key], [asked]);
    const [version, read, count] = answer as [string, string[][], number[]];
    return { version, read, count };
  }
}
