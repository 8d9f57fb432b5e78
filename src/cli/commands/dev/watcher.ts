import { type Dirent, readdirSync, type Stats, statSync } from 'node:fs';
import { join } from 'node:path';

const MAX_PROJECT_ENTRIES = 5000;
const CODE = /\.[cm]?[jt]sx?$/;

function statOf(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}

function versionOf(path: string): string {
  const stats = statOf(path);
  return stats ? `${stats.ino} ${stats.size} ${stats.mtimeMs}` : 'missing';
}

function entriesOf(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true }).filter(({ name }) => !name.startsWith('.'));
  } catch {
    return [];
  }
}

/** Source files and folders, the nearest first. A folder changes when a file is added to it. */
function sourcesIn(projects: readonly string[], failure: string): string[] {
  const folders = new Set(projects);
  const others: string[] = [];
  for (const folder of folders) {
    if (folders.size + others.length > MAX_PROJECT_ENTRIES) break;
    for (const entry of entriesOf(folder)) {
      const path = join(folder, entry.name);
      // Other JSON may be a log of this very failure, and would restart the service for ever.
      const isBlamed = entry.name.endsWith('.json') && failure.includes(entry.name);
      if (entry.name === 'node_modules' || CODE.test(entry.name) || isBlamed) others.push(path);
      else if (entry.isDirectory()) folders.add(path);
    }
  }
  return [...folders, ...others];
}

/**
 * Finds the files that have changed since the service started. It compares, and does not wait for the system's events:
 * those are lost when an editor or git replaces a file or its folder, and on the shared folders of containers.
 */
export class Watcher {
  readonly #imported = new Map<string, string>();
  #others = new Map<string, string>();
  #startedAt = 0;

  /** Call it before each start. What was imported stays watched, since the start may hang before it can tell. */
  reset(): void {
    this.#startedAt = Date.now();
    this.#others = new Map();
    for (const file of this.#imported.keys()) this.#imported.set(file, versionOf(file));
  }

  add(files: Iterable<string>): void {
    for (const file of files) {
      if (this.#imported.has(file)) continue;
      // The service may have read it before it was last saved.
      const savedAt = statOf(file)?.mtimeMs ?? 0;
      const isStale = savedAt > this.#startedAt + 1 && savedAt <= Date.now() + 1;
      this.#imported.set(file, isStale ? 'stale' : versionOf(file));
    }
  }

  keepOnly(files: ReadonlySet<string>): void {
    for (const file of this.#imported.keys()) if (!files.has(file)) this.#imported.delete(file);
  }

  /** For a service that does not load. The remedy may be a file that it never reached, or that does not exist yet. */
  addProjects(projects: readonly string[], failure: string): void {
    this.#others = new Map(sourcesIn(projects, failure).map((path) => [path, versionOf(path)]));
  }

  changed(): string | undefined {
    return [...this.#imported, ...this.#others].find(([path, version]) => versionOf(path) !== version)?.[0];
  }
}
