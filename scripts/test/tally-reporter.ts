import { writeFileSync } from 'node:fs';
import type { Reporter, TestCase, TestModule } from 'vitest/node';

export interface Tally {
  passed: number;
  failed: number;
}

/** Counts whatever did not pass as failed, so that a test which never ran cannot hide behind a green total. */
export default class TallyReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[], unhandledErrors: readonly unknown[]): void {
    const tally: Tally = { passed: 0, failed: unhandledErrors.length };
    for (const module of modules) {
      // A file that does not load, or a hook that throws, is an error of the suite and of no test.
      for (const suite of [module, ...module.children.allSuites()]) if (suite.errors().length > 0) tally.failed++;
      for (const test of module.children.allTests()) {
        const { state } = test.result();
        if (state === 'skipped' && !wasAskedFor(test)) continue;
        if (state === 'skipped') console.error(`Skipped, which counts as failed: ${test.fullName}`);
        tally[state === 'passed' ? 'passed' : 'failed']++;
      }
    }
    const file = process.env.BEHEST_TALLY_FILE;
    if (file) writeFileSync(file, JSON.stringify(tally));
  }
}

// Vitest reports the tests that `-t` leaves out as skipped.
function wasAskedFor(test: TestCase): boolean {
  const pattern = test.project.globalConfig.testNamePattern;
  return !pattern || pattern.test(test.fullName.replaceAll(' > ', ' '));
}
