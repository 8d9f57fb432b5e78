import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { embedFiles } from '../../scripts/build/embed.js';
import { withLock } from '../../scripts/stack/lock.js';
import { root } from '../../scripts/stack/paths.js';

interface Alteration {
  /** Within dist/. */
  readonly file: string;
  /** Must occur exactly once. */
  readonly text: string;
  readonly replacement: string;
}

/** Damage that the checker must notice. It is done to a copy, so the product has no switch for it. */
export const BREAKAGES = {
  'no-fencing': [
    // Redis stores an outcome whoever has the id now.
    {
      file: 'ledger/redis/swap.lua',
      text: "(current == expected or (settles and current == '')) and not (settles and fenced)",
      replacement: 'settles or current == expected',
    },
    // The commands of a lost session are not aborted, and go on to store their outcomes.
    { file: 'ledger/sessions.js', text: 'session.abort();', replacement: '' },
    // A handler starts without a look at its session's lease.
    { file: 'ledger/sessions.js', text: ' && performance.now() < this.leasedUntil', replacement: '' },
  ],
  'early-commit': [
    // A record counts as finished as soon as it is read.
    {
      file: 'worker/partition.js',
      text: 'lowest?.record?.offset ?? this.feed.position',
      replacement: 'this.feed.position',
    },
  ],
  'park-unwritten': [
    // A command counts as parked, and its offset is committed, a second before the parking topic has it.
    {
      file: 'pipeline/stages/park.js',
      text: 'await parked.put(',
      replacement: '((...all) => setTimeout(() => parked.put(...all).catch(() => {}), 1000))(',
    },
  ],
  'ignore-blocked-keys': [
    // A command in memory passes those of its key that are parked.
    { file: 'pipeline/key-queues.js', text: 'const from = this.blockedFrom;', replacement: 'const from = undefined;' },
  ],
  'return-early': [
    // A parked command comes back two seconds before its time.
    { file: 'pipeline/stages/park.js', text: '? job.until :', replacement: '? job.until - 2000 :' },
  ],
  'ignore-cancellations': [
    // A command runs although its id is marked as cancelled.
    { file: 'pipeline/stages/review.js', text: 'if (cancelledBy) {', replacement: 'if (false) {' },
  ],
  'never-wake': [
    // The duplicates and rivals of a parked command are not told of its end.
    { file: 'pipeline/stages/settle.js', text: 'env.parking.wake(waiter)', replacement: 'Promise.resolve()' },
  ],
  'forget-ids': [
    // An id that Redis has lost is not found in PostgreSQL either.
    { file: 'event-store/postgres/sql/recorded.sql', text: 'record is not null', replacement: 'false' },
    // PostgreSQL commits a command whether or not it has a record of the id.
    {
      file: 'event-store/postgres/migrations/002-prove-history.sql',
      text: 'where (old.record is null or old.expires_at < statement_timestamp())',
      replacement: 'where true',
    },
  ],
} satisfies Record<string, readonly Alteration[]>;

export type Breakage = keyof typeof BREAKAGES;

/** Copies dist/, which may be rebuilt during a run, into `folder`. Gives the copy's entry point. */
export async function copyBuild(folder: string, breakage?: Breakage): Promise<string> {
  const copy = join(folder, 'dist');
  await withLock(join(root, '.stack', '.dist.lock'), async () => {
    if (!existsSync(join(root, 'dist', 'index.js'))) throw new Error('There is no build in dist/. Run: npm run build');
    cpSync(join(root, 'dist'), copy, { recursive: true });
  });
  for (const alteration of breakage ? BREAKAGES[breakage] : []) alter(copy, alteration);
  if (breakage) embedFiles(copy);
  return join(copy, 'index.js');
}

function alter(copy: string, { file, text, replacement }: Alteration): void {
  const path = join(copy, file);
  const parts = existsSync(path) ? readFileSync(path, 'utf8').split(text) : [''];
  if (parts.length !== 2) {
    throw new Error(
      `Cannot break the build: dist/${file} must contain \`${text}\` once, but does ${parts.length - 1} times. ` +
        'Bring BREAKAGES in chaos/harness/build-copy.ts up to date.',
    );
  }
  writeFileSync(path, parts.join(replacement));
}
