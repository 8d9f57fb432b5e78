import type {
  Change,
  ChangedCheckpoints,
  Checkpoint,
  CheckpointName,
  EventMark,
  ProcessInstance,
  ProcessInstances,
  SubscriptionStore,
} from '../port.js';

interface Progress {
  position: number;
  handled: number;
  timersHandled: number;
  error: string | undefined;
  readonly instances: Map<string, ProcessInstance>;
}

interface Subscription {
  paused: boolean;
  owner: string;
  leasedUntil: number;
  readonly byTenant: Map<string, Progress>;
}

const byName = ([a]: readonly [string, unknown], [b]: readonly [string, unknown]): number => (a < b ? -1 : 1);

function isFurther(instance: ProcessInstance, stored: ProcessInstance | undefined, checkpoint: number): boolean {
  // A timer does not move the checkpoint, so a late save of one must not bring back an instance that has stopped.
  if (!stored) return instance.fired === undefined || instance.position > checkpoint;
  return (instance.position - stored.position || (instance.fired ?? 0) - (stored.fired ?? 0)) > 0;
}

/** The instances that have timers, soonest first. */
function byDue(progress: Progress | undefined): { id: string; due: number }[] {
  return [...(progress?.instances ?? [])]
    .flatMap(([id, { state, timers }]) => (state !== null && timers?.[0] ? [{ id, due: timers[0].due }] : []))
    .sort((one, other) => one.due - other.due);
}

export class MemorySubscriptions implements SubscriptionStore {
  readonly #logs: ReadonlyMap<string, readonly EventMark[]>;
  readonly #tell: (change: Change) => void;
  readonly #now: () => number;
  readonly #subscriptions = new Map<string, Subscription>();

  constructor(logs: ReadonlyMap<string, readonly EventMark[]>, tell: (change: Change) => void, now: () => number) {
    this.#now = now;
    this.#logs = logs;
    this.#tell = tell;
  }

  async register(name: string, from: number | 'now'): Promise<void> {
    if (this.#subscriptions.has(name)) return;
    this.#subscriptions.set(name, { paused: false, owner: '', leasedUntil: 0, byTenant: new Map() });
    for (const tenant of this.#logs.keys()) await this.reset({ name, tenant }, from === 'now' ? Infinity : from);
  }

  async registered(): Promise<string[]> {
    return [...this.#subscriptions.keys()];
  }

  async lease(names: readonly string[], owner: string, ms: number): Promise<string[]> {
    return names.filter((name) => {
      const subscription = this.#subscriptions.get(name);
      if (!subscription || (subscription.owner !== owner && subscription.leasedUntil > Date.now())) return false;
      subscription.owner = owner;
      subscription.leasedUntil = Date.now() + ms;
      return ms > 0;
    });
  }

  async checkpoints(filter: Parameters<SubscriptionStore['checkpoints']>[0]): Promise<Checkpoint[]> {
    const all = [...this.#subscriptions].sort(byName).flatMap(([name, { paused, byTenant }]) =>
      [...this.#logs].sort(byName).map(([tenant, log]) => {
        const { position = 0, handled = 0, error } = byTenant.get(tenant) ?? {};
        return { name, tenant, position, handled, head: log.length, paused, error };
      }),
    );
    return all
      .filter(({ name, tenant }) => name === (filter.name ?? name) && tenant === (filter.tenant ?? tenant))
      .filter(
        ({ position, head, error }) => (!filter.behind || position < head) && (!filter.stopped || error !== undefined),
      );
  }

  async changedCheckpoints(name: string): Promise<ChangedCheckpoints> {
    return { cursor: undefined, complete: true, checkpoints: await this.checkpoints({ name, behind: true }) };
  }

  mayAdvance(checkpoint: CheckpointName, from: number, to: number): boolean {
    return this.#fits(checkpoint, from, to) && !this.#subscriptions.get(checkpoint.name)?.paused;
  }

  async advance(checkpoint: CheckpointName, from: number, to: number, instances?: ProcessInstances): Promise<boolean> {
    const progress = this.#progress(checkpoint);
    if (!progress || !this.#fits(checkpoint, from, to)) return false;
    for (const [id, instance] of instances ?? [])
      if (isFurther(instance, progress.instances.get(id), from)) progress.instances.set(id, instance);
    if (!this.mayAdvance(checkpoint, from, to)) return false;
    progress.position = to;
    progress.error = undefined;
    for (const [id, { state, position }] of progress.instances)
      if (state === null && position <= to) progress.instances.delete(id);
    this.#tell('checkpoints');
    return true;
  }

  async reset(checkpoint: CheckpointName, to: number): Promise<void> {
    const progress = this.#progress(checkpoint);
    if (!progress) return;
    progress.handled = Math.max(progress.handled, progress.position);
    progress.position = Math.min(to, this.#logs.get(checkpoint.tenant)?.length ?? 0);
    progress.error = undefined;
    const handled = Math.min(this.#now(), (byDue(progress)[0]?.due ?? Infinity) - 1);
    progress.timersHandled = Math.max(progress.timersHandled, handled);
    progress.instances.clear();
    this.#tell('subscriptions');
  }

  async stop(checkpoint: CheckpointName, error: string): Promise<void> {
    const progress = this.#progress(checkpoint);
    if (progress) progress.error = error;
  }

  async retry(name: string): Promise<void> {
    for (const progress of this.#subscriptions.get(name)?.byTenant.values() ?? []) progress.error = undefined;
    this.#tell('subscriptions');
  }

  async setPaused(name: string, paused: boolean): Promise<boolean> {
    const subscription = this.#subscriptions.get(name);
    if (subscription) subscription.paused = paused;
    this.#tell('subscriptions');
    return subscription !== undefined;
  }

  async remove(name: string): Promise<boolean> {
    return this.#subscriptions.delete(name);
  }

  async instances(
    checkpoint: CheckpointName,
    at: number,
    ids: readonly string[],
  ): Promise<ProcessInstances | undefined> {
    const progress = this.#progress(checkpoint);
    if (progress?.position !== at) return undefined;
    const found = new Map<string, ProcessInstance>();
    for (const id of ids) {
      const instance = progress.instances.get(id);
      if (instance) found.set(id, instance);
    }
    return found;
  }

  async nextTimers(name: string, except: readonly string[]): Promise<(Checkpoint & { due: number })[]> {
    return (await this.checkpoints({ name }))
      .filter(({ tenant, paused, error }) => !paused && error === undefined && !except.includes(tenant))
      .flatMap((checkpoint) =>
        byDue(this.#progress(checkpoint))
          .slice(0, 1)
          .map(({ due }) => ({ ...checkpoint, due })),
      )
      .sort((one, other) => one.due - other.due);
  }

  async dueInstances(checkpoint: CheckpointName, time: number, limit: number): Promise<string[]> {
    return byDue(this.#progress(checkpoint))
      .filter(({ due }) => due <= time)
      .slice(0, limit)
      .map(({ id }) => id);
  }

  async timersHandled(checkpoint: CheckpointName): Promise<number> {
    return this.#progress(checkpoint)?.timersHandled ?? 0;
  }

  #fits(checkpoint: CheckpointName, from: number, to: number): boolean {
    const { tenant, seen } = checkpoint;
    const log = this.#logs.get(tenant) ?? [];
    if (seen && log[seen.position - 1]?.id !== seen.id) return false;
    return to <= log.length && this.#progress(checkpoint)?.position === from;
  }

  #progress({ name, tenant }: CheckpointName): Progress | undefined {
    const byTenant = this.#subscriptions.get(name)?.byTenant;
    if (!byTenant || !this.#logs.has(tenant)) return undefined;
    if (!byTenant.has(tenant))
      byTenant.set(tenant, { position: 0, handled: 0, timersHandled: 0, error: undefined, instances: new Map() });
    return byTenant.get(tenant);
  }
}
