import { join, resolve } from 'node:path';
import { deferred } from '../../../async/deferred.js';
import { addressWithToken, newToken } from '../../../console/settings.js';
import { messageOf } from '../../../protocol/text.js';
import { tsconfigPathsFor } from '../../input/tsconfig.js';
import { CONSOLE_PATH } from './announcement.js';
import { Child } from './child.js';
import { readVariables } from './env-file.js';
import type { Started } from './messages.js';
import type { DevEvent } from './report.js';
import { Watcher } from './watcher.js';

/** A service that takes requests. `crashed` resolves, with what happened, only if its process ends unasked. */
export type Serving = Started & { readonly crashed: Promise<string> };
type State = Serving | { readonly failure: string };

interface SupervisorOptions {
  readonly path: string;
  readonly json: boolean;
  readonly projects: readonly string[];
  readonly envFiles: readonly string[];
  tell(event: DevEvent): void;
}

const POLL_MS = 200;
const SLOW_START_MS = 20_000;
const STILL_STARTING: DevEvent = {
  event: 'warning',
  message: 'the service is still starting: does its module, or its onStart, wait for something?',
};
/** After this many crashes in a row, each soon after its start, the service is left down. */
const MAX_CRASHES = 3;
const SOON_MS = 10_000;

/** Keeps one process of the service running, and replaces it when a file changes or it crashes. */
export class Supervisor {
  readonly #options: SupervisorOptions;
  readonly #watcher = new Watcher();
  /** Undefined while the service starts or restarts. */
  #state: State | undefined;
  #nextState = deferred<State>();
  /** Aborts when the current process is to be replaced. */
  #current = new AbortController();
  /** It outlasts restarts, so an open console goes on working. */
  readonly #consoleToken = newToken();
  #crashes = 0;
  #stopped = false;

  constructor(options: SupervisorOptions) {
    this.#options = options;
  }

  /** Resolves after `stop`, when the service's process has ended. */
  async run(origin: string): Promise<void> {
    const polling = setInterval(() => this.#restartIfChanged(), POLL_MS);
    while (!this.#stopped) {
      this.#current = new AbortController();
      const { signal } = this.#current;
      const replaced = new Promise((resolve) => signal.addEventListener('abort', resolve));
      const child = this.#start(origin, signal);
      const slow = setTimeout(() => this.#state || this.#options.tell(STILL_STARTING), SLOW_START_MS);
      await replaced;
      clearTimeout(slow);
      if (await child?.stop()) {
        this.#options.tell({ event: 'warning', message: 'the service did not stop in time, and was killed' });
      }
    }
    clearInterval(polling);
  }

  stop(): void {
    this.#stopped = true;
    this.#replace();
  }

  /** Waits for a start that is under way. */
  async state(): Promise<State> {
    return this.#state ?? this.#nextState.promise;
  }

  /** For a command, which must meet the code as it was last saved. A service that is down gets another try. */
  freshState(): Promise<State> {
    this.#restartIfChanged();
    if (this.#state && 'failure' in this.#state) this.#replace();
    return this.state();
  }

  #restartIfChanged(): void {
    const file = this.#current.signal.aborted ? undefined : this.#watcher.changed();
    if (file === undefined) return;
    this.#crashes = 0;
    this.#options.tell({ event: 'changed', file });
    this.#replace();
  }

  #replace(): void {
    this.#state = undefined;
    this.#current.abort();
  }

  #settle(state: State): void {
    this.#state = state;
    this.#nextState.resolve(state);
    this.#nextState = deferred();
  }

  #fail(failure: string): void {
    this.#watcher.addProjects(this.#options.projects, failure);
    this.#settle({ failure });
    this.#options.tell({ event: 'failed', failure });
  }

  #crashed(how: string, startedAt: number): void {
    this.#crashes = performance.now() - startedAt < SOON_MS ? this.#crashes + 1 : 1;
    if (this.#crashes >= MAX_CRASHES) {
      this.#fail(`${how}, and has crashed ${this.#crashes} times in a row`);
    } else {
      this.#options.tell({ event: 'crashed', failure: how });
      this.#replace();
    }
  }

  /** Undefined if no process could be started. */
  #start(origin: string, replaced: AbortSignal): Child | undefined {
    const { path, json, projects, envFiles, tell } = this.#options;
    const file = resolve(path);
    const manifests = projects.flatMap((project) => [join(project, 'package.json'), join(project, 'tsconfig.json')]);
    const files = new Set([file, ...envFiles, ...manifests, ...tsconfigPathsFor(file).read]);
    this.#watcher.reset();
    this.#watcher.add(files);
    const crashed = deferred<string>();
    let startedAt: number | undefined;
    try {
      const { variables, file: envFile, warnings } = readVariables(envFiles);
      for (const message of warnings) tell({ event: 'warning', message });
      const env = { ...variables, BEHEST_CONSOLE_TOKEN: this.#consoleToken };
      const child = new Child([path, json ? 'json' : 'text'], env, (message) => {
        if (replaced.aborted) return;
        if (message.behest === 'imported') {
          for (const imported of message.files) files.add(imported);
          this.#watcher.add(message.files);
        } else if (message.behest === 'failed') {
          this.#fail(message.failure);
        } else {
          startedAt = performance.now();
          this.#watcher.keepOnly(files);
          this.#settle({ ...message, crashed: crashed.promise });
          const { identity, requests, real, inMemory, needSql, httpPrefix } = message;
          const addresses = {
            url: origin + httpPrefix,
            console: addressWithToken(origin + CONSOLE_PATH, this.#consoleToken),
          };
          tell({ event: 'ready', identity, ...addresses, requests, real, inMemory, needSql, envFile });
        }
      });
      void child.ended.then((how) => {
        if (replaced.aborted) return;
        crashed.resolve(how);
        if (startedAt !== undefined) this.#crashed(how, startedAt);
        else if (!this.#state) this.#fail(`${how} while it was starting`);
      });
      return child;
    } catch (error) {
      this.#fail(messageOf(error));
      return undefined;
    }
  }
}
