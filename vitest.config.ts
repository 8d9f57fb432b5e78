import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const source = (path: string): string => fileURLToPath(new URL(`src/${path}`, import.meta.url));

/** The tests that `npm test` leaves out, by the mode that runs them. */
const APART: Record<string, string[]> = {
  release: ['test/upgrade/*.test.ts', 'test/package/!(init).test.ts'],
  browser: ['test/browser/*.test.ts'],
  slow: ['test/slow/**/*.test.ts'],
};

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^behest$/, replacement: source('index.ts') },
      { find: /^behest\/testing$/, replacement: source('testing/index.ts') },
      { find: /^behest\/nestjs$/, replacement: source('nestjs/index.ts') },
    ],
  },
  test: {
    include: APART[mode] ?? ['test/**/*.test.ts'],
    exclude: mode in APART ? [] : Object.values(APART).flat(),
    globalSetup: mode === 'release' ? ['test/package/run-folder.ts'] : [],
    // Tests wait for conditions, so these only bound a hang. They are long for the sake of a busy machine.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 60_000, interval: 20 } },
    // The upgrade tests spend much of their time waiting for the sessions of killed workers to end.
    maxWorkers: mode === 'release' ? 3 : 2,
  },
}));
