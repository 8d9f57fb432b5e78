import type { ProcessInstance } from '../../event-store/port.js';
import { type EventPage, Interrupted } from './event-page.js';

/** A page can wait long for one command. After a crash, what its other instances had done would be sent again. */
const SAVE_EVERY_MS = 1000;

/** The process instances of one page of events. One statement loads them, and one saves them with the checkpoint. */
export class PageInstances {
  readonly #page: EventPage;
  /** Undefined for one that does not exist. */
  readonly #known = new Map<string, ProcessInstance | undefined>();
  readonly #changed = new Map<string, ProcessInstance>();
  #unsaved = new Map<string, ProcessInstance>();
  #timer: NodeJS.Timeout | undefined;
  #ended = false;

  constructor(page: EventPage) {
    this.#page = page;
  }

  /** False if the checkpoint has moved. A reset forgets every instance, and one that only looks new would act wrongly. */
  async load(ids: readonly string[]): Promise<boolean> {
    const { dependencies, checkpoint } = this.#page;
    const found = await dependencies.store.subscriptions.instances(checkpoint, checkpoint.position, ids);
    if (found) for (const id of ids) this.#known.set(id, found.get(id));
    return found !== undefined;
  }

  async get(id: string): Promise<ProcessInstance | undefined> {
    // A `route` that threw at first names its instance only when it is tried again.
    if (!this.#known.has(id) && !(await this.load([id]))) throw new Interrupted();
    return this.#known.get(id);
  }

  /** Undefined also if it has not been loaded. */
  known(id: string): ProcessInstance | undefined {
    return this.#known.get(id);
  }

  set(id: string, instance: ProcessInstance): void {
    for (const instances of [this.#known, this.#changed, this.#unsaved]) instances.set(id, instance);
    this.#saveSoon();
  }

  /** Saves all that have changed, and moves the checkpoint. False if it could not move. */
  async advance(to: number): Promise<boolean> {
    const { dependencies, checkpoint } = this.#page;
    this.#ended = true;
    clearTimeout(this.#timer);
    if (to === checkpoint.position && this.#changed.size === 0) return true;
    return dependencies.store.subscriptions.advance(checkpoint, checkpoint.position, to, this.#changed);
  }

  #saveSoon(): void {
    if (!this.#ended && this.#unsaved.size > 0)
      this.#timer ??= setTimeout(() => void this.#save(), SAVE_EVERY_MS).unref();
  }

  async #save(): Promise<void> {
    const { dependencies, checkpoint } = this.#page;
    const instances = this.#unsaved;
    this.#unsaved = new Map();
    // The end of the page saves them again, and reports what is wrong.
    await dependencies.store.subscriptions
      .advance(checkpoint, checkpoint.position, checkpoint.position, instances)
      .catch(() => {});
    this.#timer = undefined;
    this.#saveSoon();
  }
}
