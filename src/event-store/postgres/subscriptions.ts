import type { Checkpoint, CheckpointName, ProcessInstance, SubscriptionStore } from '../port.js';
import { fromStored, type Runner, toStored } from './statements.js';

type CheckpointRow = Omit<Checkpoint, 'error'> & { readonly error: string | null };

const namesOf = ({ name, tenant }: CheckpointName): string[] => [toStored(name), toStored(tenant)];

export class PostgresSubscriptions implements SubscriptionStore {
  readonly #runner: Runner;

  constructor(runner: Runner) {
    this.#runner = runner;
  }

  async register(name: string, from: number | 'now'): Promise<void> {
    await this.#runner.run('register', toStored(name), from === 'now' ? null : from);
  }

  async lease(names: readonly string[], owner: string, ms: number): Promise<string[]> {
    const { rows } = await this.#runner.run<{ name: string }>('lease', names.map(toStored), toStored(owner), ms);
    return ms === 0 ? [] : rows.map((row) => fromStored(row.name));
  }

  async checkpoints(filter: Parameters<SubscriptionStore['checkpoints']>[0]): Promise<Checkpoint[]> {
    const { name, tenant, behind = false, stopped = false } = filter;
    const names = [name, tenant].map((text) => (text === undefined ? null : toStored(text)));
    const { rows } = await this.#runner.run<CheckpointRow>('checkpoints', ...names, behind, stopped);
    return rows.map((row) => ({
      ...row,
      name: fromStored(row.name),
      tenant: fromStored(row.tenant),
      error: row.error === null ? undefined : fromStored(row.error),
    }));
  }

  async advance(checkpoint: CheckpointName, from: number, to: number): Promise<boolean> {
    return (await this.#runner.run('advance', ...namesOf(checkpoint), from, to, this.#runner.channel)).rowCount === 1;
  }

  async reset(checkpoint: CheckpointName, to: number): Promise<void> {
    await this.#runner.run('reset', ...namesOf(checkpoint), to, this.#runner.channel);
  }

  async stop(checkpoint: CheckpointName, error: string): Promise<void> {
    await this.#runner.run('stop', ...namesOf(checkpoint), toStored(error));
  }

  async retry(name: string): Promise<void> {
    await this.#runner.run('retry', toStored(name), this.#runner.channel);
  }

  async setPaused(name: string, paused: boolean): Promise<boolean> {
    return (await this.#runner.run('setPaused', toStored(name), paused, this.#runner.channel)).rowCount === 1;
  }

  async remove(name: string): Promise<boolean> {
    return (await this.#runner.run('remove', toStored(name))).rowCount === 1;
  }

  async instance(checkpoint: CheckpointName, id: string): Promise<ProcessInstance | undefined> {
    return (await this.#runner.run<ProcessInstance>('instance', ...namesOf(checkpoint), toStored(id))).rows[0];
  }

  async saveInstance(checkpoint: CheckpointName, from: number, id: string, instance: ProcessInstance): Promise<void> {
    await this.#runner.run(
      'saveInstance',
      ...namesOf(checkpoint),
      from,
      toStored(id),
      instance.position,
      instance.state,
    );
  }
}
