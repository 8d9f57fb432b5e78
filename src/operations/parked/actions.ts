import { isTimed } from '../../parking/lines.js';
import { wake } from '../../parking/parked-index.js';
import type { Reason } from '../../parking/wait.js';
import { cancelCommand } from '../cancel.js';
import type { ServiceConnections } from '../service-connections.js';
import type { FoundCommand } from './find.js';

export type ParkedAction = 'run' | 'cancel';

/** `skip` if the action means nothing for that entry, and `refuse` if it could not be done. Scripts branch on `why`. */
export type ActionResult =
  | { readonly action: ParkedAction }
  | { readonly action: 'skip' | 'refuse'; readonly why: string; readonly detail: string };

const refuse = (why: string, detail: string): ActionResult => ({ action: 'refuse', why, detail });
const skip = (why: string, detail: string): ActionResult => ({ action: 'skip', why, detail });

/** Brought back, each of these would only be parked again. */
const STILL_WAITING: Partial<Record<Reason, string>> = {
  paused: 'its request is paused: run behest resume',
  unavailable: 'it runs when a probe finds its dependency back',
  limit: 'it runs when its limit has room',
  key: 'it runs after the earlier commands of its key: run or cancel the first of those',
  rival: 'it runs after the parked command that holds its unique value: run or cancel that one',
};

const NOT_CANCELLED = {
  running: refuse('Running', 'a worker has it now: try again when it has ended or is parked'),
  finished: refuse('Finished', 'it has ended, with another outcome'),
  unknown: refuse('Unknown', 'Redis does not know its id: start a worker, which restores it, and try again'),
};

/** What `carryOut` would do. */
export function plan(action: ParkedAction, { entry: { reason } }: FoundCommand): ActionResult {
  if (reason === 'duplicate') return skip('Duplicate', 'it is another delivery, which only waits for the outcome');
  if (reason === 'reply') return skip('Reply', 'it has ended, and only its reply waits');
  return action === 'cancel' || isTimed(reason) ? { action } : refuse('NotTimed', STILL_WAITING[reason] ?? '');
}

/** `run` ends a wait for a time. The command still keeps its key's order, and passes limits and pauses as any other. */
export async function carryOut(
  connections: ServiceConnections,
  action: ParkedAction,
  found: FoundCommand,
): Promise<ActionResult> {
  const planned = plan(action, found);
  if ('why' in planned) return planned;
  const { index, entry, command } = found;
  if (action === 'cancel') {
    const answer = await cancelCommand(connections, command.id);
    return answer === 'cancelled' ? planned : NOT_CANCELLED[answer];
  }
  const { clock } = await connections.redis();
  await wake(index.stores, { index: index.name, name: entry.name }, Math.floor(clock.now()));
  return planned;
}
