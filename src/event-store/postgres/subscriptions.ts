import type {
  ChangedCheckpoints,
  Checkpoint,
  CheckpointName,
  ProcessInstance,
  ProcessInstances,
  SubscriptionStore,
} from '../port.js';
import { fromStored, type Runner, toStored } from './statements.js';

type CheckpointRow = Omit<Checkpoint, 'error'> & { readonly error: string | null };
type ChangedRow = Omit<ChangedCheckpoints, 'checkpoints'> & { readonly checkpoints: CheckpointRow[] };

interface InstanceRow extends Pick<ProcessInstance, 'state' | 'position'> {
  readonly id: string | null;
  readonly timers: string | null;
  readonly fired: number | null;
}

const namesOf = ({ name, tenant }: CheckpointName): string[] => [toStored(name), toStored(tenant)];

function checkpointFrom(row: CheckpointRow): Checkpoint {
  const error = row.error === null ? undefined : fromStored(row.error);
  return { ...row, name: fromStored(row.name), tenant: fromStored(row.tenant), error };
}

function instanceFrom({ state, position, timers, fired }: InstanceRow): ProcessInstance {
  return timers === null && fired === null
    ? { state, position }
    : { state, position, timers: JSON.parse(timers ?? '[]'), fired: fired ?? undefined };
}

function rowOf([id, { state, position, timers, fired }]: readonly [string, ProcessInstance]): object {
  return { id: toStored(id), state, position, fired, timers: timers && JSON.stringify(timers), due: timers?.[0]?.due };
}

export class PostgresSubscriptions implements SubscriptionStore {
  readonly #runner: Runner;
  readonly #background: Runner;

  /** `background` runs the statements that each page of events needs, of which many can be due at once. */
  constructor(runner: Runner, background: Runner = runner) {
    this.#background = background;
    this.#runner = runner;
  }

  async register(name: string, from: number | 'now'): Promise<void> {
    await this.#runner.run('register', toStored(name), from === 'now' ? null : from);
  }

  async registered(): Promise<string[]> {
    return (await this.#runner.run<{ name: string }>('registered')).rows.map((row) => fromStored(row.name));
  }

  async lease(names: readonly string[], owner: string, ms: number): Promise<string[]> {
    const { rows } = await this.#runner.run<{ name: string }>('lease', names.map(toStored), toStored(owner), ms);
    return ms === 0 ? [] : rows.map((row) => fromStored(row.name));
  }

  async checkpoints(filter: Parameters<SubscriptionStore['checkpoints']>[0]): Promise<Checkpoint[]> {
    const { name, tenant, behind = false, stopped = false } = filter;
    const names = [name, tenant].map((text) => (text === undefined ? null : toStored(text)));
    const { rows } = await this.#runner.run<CheckpointRow>('checkpoints', ...names, behind, stopped);
    return rows.map(checkpointFrom);
  }

  async changedCheckpoints(
    name: string,
    cursor: string | undefined,
    asked: readonly string[],
  ): Promise<ChangedCheckpoints> {
    const values = [toStored(name), cursor ?? null, asked.map(toStored)];
    const [row] = (await this.#background.run<ChangedRow>('changedCheckpoints', ...values)).rows;
    if (!row) return { cursor: undefined, complete: true, checkpoints: [] };
    return { ...row, checkpoints: row.checkpoints.map(checkpointFrom) };
  }

  async advance(checkpoint: CheckpointName, from: number, to: number, instances?: ProcessInstances): Promise<boolean> {
    const { position = null, id = null } = checkpoint.seen ?? {};
    const saved = instances?.size ? JSON.stringify(Array.from(instances, rowOf)) : null;
    const values = [...namesOf(checkpoint), from, to, position, id, saved, this.#runner.channel];
    return (await this.#background.run<{ moved: boolean }>('advance', ...values)).rows[0]?.moved === true;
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

  async instances(
    checkpoint: CheckpointName,
    at: number,
    ids: readonly string[],
  ): Promise<ProcessInstances | undefined> {
    const { rows } = await this.#background.run<InstanceRow>(
      'instances',
      ...namesOf(checkpoint),
      at,
      ids.map(toStored),
    );
    if (rows.length === 0) return undefined;
    return new Map(rows.flatMap((row) => (row.id === null ? [] : [[fromStored(row.id), instanceFrom(row)]])));
  }

  async nextTimers(name: string, except: readonly string[]): Promise<(Checkpoint & { due: number })[]> {
    const values = [toStored(name), except.map(toStored)];
    const { rows } = await this.#background.run<CheckpointRow & { due: number }>('nextTimers', ...values);
    return rows.map((row) => ({ ...checkpointFrom(row), due: row.due }));
  }

  async dueInstances(checkpoint: CheckpointName, time: number, limit: number): Promise<string[]> {
    const values = [...namesOf(checkpoint), Math.floor(time), limit];
    return (await this.#background.run<{ id: string }>('dueInstances', ...values)).rows.map(({ id }) => fromStored(id));
  }

  async timersHandled(checkpoint: CheckpointName): Promise<number> {
    const { rows } = await this.#background.run<{ time: number | null }>('timersHandled', ...namesOf(checkpoint));
    return rows[0]?.time ?? 0;
  }
}
