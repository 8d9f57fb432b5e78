import type { Append, Commit, Committed, ExpectedVersion, Recorded } from '../port.js';
import { type Runner, toStored } from './statements.js';

interface Row {
  readonly item: number;
  readonly fits: boolean;
  readonly won: boolean;
  readonly stream_version: number;
  readonly last_position: number;
}

const EXPECTED: Record<Exclude<ExpectedVersion, number>, number> = { none: 0, any: -1, exists: -2 };

export async function readRecorded(runner: Runner, ids: readonly string[]): Promise<(Recorded | undefined)[]> {
  const stored = ids.map(toStored);
  const { rows } = await runner.run<Recorded & { id: string }>('recorded', stored);
  const byId = new Map(rows.map(({ id, record, position }) => [id, { record, position }]));
  return stored.map((id) => byId.get(id));
}

function itemOf(n: number, { id, token, record, lifeMs, append }: Commit): object {
  const expected = append?.expected ?? 'any';
  return {
    n,
    id: toStored(id),
    token: toStored(token),
    record,
    life: lifeMs,
    tenant: append && toStored(append.tenant),
    stream: append && toStored(append.stream),
    expected: typeof expected === 'number' ? expected : EXPECTED[expected],
    follows: append?.follows,
    count: append?.events.length ?? 0,
  };
}

function addEvents(rows: object[], n: number, { events, time, metadata, correlationId, causationId }: Append): void {
  const correlation = toStored(correlationId);
  const causation = toStored(causationId);
  let place = 0;
  for (const { id, revision, type, data } of events)
    rows.push({ n, place: ++place, time, id, revision, type: toStored(type), data, metadata, correlation, causation });
}

function encode(commits: readonly Commit[]): string[] {
  const events: object[] = [];
  const entries: object[] = [];
  const items = commits.map((commit, n) => {
    if (commit.append) addEvents(events, n, commit.append);
    commit.outbox?.forEach(
      ({ topic, key, value }) => void entries.push({ n, topic, key: key && toStored(key), value }),
    );
    return itemOf(n, commit);
  });
  return [JSON.stringify(items), JSON.stringify(events), JSON.stringify(entries)];
}

/** One statement for commits that share no id and no stream. */
export async function commitTogether(runner: Runner, commits: readonly Commit[]): Promise<Committed[]> {
  const { rows } = await runner.run<Row>('commit', runner.channel, ...encode(commits));
  const results: Committed[] = [];
  const refused = rows.filter((row) => !row.won);
  for (const row of rows) {
    if (row.won) results[row.item] = { state: 'committed', position: row.last_position, version: row.stream_version };
  }
  if (refused.length === 0) return results;
  const earlier = await readRecorded(
    runner,
    refused.map((row) => commits[row.item]?.id ?? ''),
  );
  for (const [index, row] of refused.entries()) {
    const recorded = earlier[index];
    if (recorded) results[row.item] = { state: 'duplicate', ...recorded };
    else results[row.item] = row.fits ? { state: 'fenced' } : { state: 'conflict', version: row.stream_version };
  }
  return results;
}
