import { vi } from 'vitest';

/** Hides the settings of the shell that runs the tests, until `vi.unstubAllEnvs`. */
export function withoutVariables(): void {
  for (const name of Object.keys(process.env)) {
    if (/^BEHEST_|^KAFKA_BROKERS$|_URL$/.test(name)) vi.stubEnv(name, undefined);
  }
}
