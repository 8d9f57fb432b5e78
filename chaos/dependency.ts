import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** What some handlers call. It is down while a file lies beside the journal, so every process sees that at once. */
export class Dependency {
  readonly #path: string;

  constructor(journalPath: string) {
    this.#path = join(dirname(journalPath), 'dependency-down');
  }

  get isDown(): boolean {
    return existsSync(this.#path);
  }

  takeDown(): void {
    writeFileSync(this.#path, '');
  }

  bringBack(): void {
    rmSync(this.#path, { force: true });
  }
}
