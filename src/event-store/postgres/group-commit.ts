import { Batcher } from '../../async/batcher.js';
import type { Commit, Committed } from '../port.js';
import { commitTogether } from './commits.js';
import { type Database, isBadData } from './database.js';

/** Larger batches save little more, and leave this process idle while the server works on them. */
const BATCH_SIZE = 250;
/** A commit counts once more for each time this many characters, which bounds a batch's bytes. */
const WEIGHT_LENGTH = 8192;

function weightOf({ record, append, outbox = [] }: Commit): number {
  let length = record.length;
  for (const event of append?.events ?? []) length += event.data.length + (append?.metadata.length ?? 0) + 200;
  for (const entry of outbox) length += entry.value.length;
  return 1 + length / WEIGHT_LENGTH;
}

/** Splits a batch so that no round has an id or a stream twice, and those that share one keep their order. */
function roundsOf(commits: readonly Commit[]): number[][] {
  const rounds: number[][] = [];
  const nextFree = new Map<string, number>();
  for (const [index, { id, append }] of commits.entries()) {
    const stream = append ? ` ${append.tenant.length} ${append.tenant}${append.stream}` : id;
    const round = Math.max(nextFree.get(id) ?? 0, nextFree.get(stream) ?? 0);
    nextFree.set(id, round + 1).set(stream, round + 1);
    rounds[round] ??= [];
    rounds[round].push(index);
  }
  return rounds;
}

/** Lets concurrent commits share one statement, and so one wait for the disk. */
export class GroupCommit {
  readonly #database: Database;
  readonly #batcher = new Batcher<Commit, Committed>(BATCH_SIZE, (commits) => this.#run(commits));

  constructor(database: Database) {
    this.#database = database;
  }

  add(commit: Commit): Promise<Committed> {
    return this.#batcher.add(commit, weightOf(commit));
  }

  async #run(commits: Commit[]): Promise<(Committed | Error)[]> {
    const results: (Committed | Error)[] = [];
    for (const round of roundsOf(commits)) {
      const answers = await this.#isolatingBadData(round.map((index) => commits[index] as Commit));
      for (const [place, answer] of answers.entries()) results[round[place] as number] = answer;
    }
    return results;
  }

  async #isolatingBadData(commits: Commit[]): Promise<(Committed | Error)[]> {
    try {
      return await commitTogether(this.#database, commits);
    } catch (error) {
      if (!isBadData(error)) throw error;
      if (commits.length === 1) return [error as Error];
      const half = commits.length >> 1;
      return [
        ...(await this.#isolatingBadData(commits.slice(0, half))),
        ...(await this.#isolatingBadData(commits.slice(half))),
      ];
    }
  }
}
