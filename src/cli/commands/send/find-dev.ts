import { endsWithin } from '../../../async/time.js';
import { type Address, isAddressedTo, type PartialAddress, targetOf } from '../../../protocol/address.js';
import { namespaceOf } from '../../../protocol/topics.js';
import { foldersUpFrom } from '../../input/project-folder.js';
import { type Announcement, announcementsIn, type DevState, HOST, ID_HEADER, STATE_PATH } from '../dev/announcement.js';

/** A service that `behest dev` is running. */
export interface RunningDev {
  readonly url: string;
  readonly identity: Address;
}

const ANSWER_MS = 5000;
const START_MS = 60_000;

const fits = (to: PartialAddress | undefined, identity: Address | undefined): boolean =>
  !to || !identity || isAddressedTo(targetOf('to', to), identity);

/** The announcements that may be of the service, in the nearest folder first. Nothing is asked yet. */
export function announcedFor(to: PartialAddress | undefined): Announcement[][] {
  return foldersUpFrom(process.cwd())
    .map((folder) => announcementsIn(folder).filter(({ identity }) => fits(to, identity)))
    .filter((found) => found.length > 0);
}

/** Undefined if it has died, whatever has its port now. An error if it lives, but can run nothing. */
async function ask({ pid, port, id }: Announcement): Promise<RunningDev | Error | undefined> {
  const origin = `http://${HOST}:${port}`;
  const name = `behest dev (process ${pid})`;
  const asking = fetch(origin + STATE_PATH, { redirect: 'manual' }).catch(() => undefined);
  if (!(await endsWithin(ANSWER_MS, asking))) return new Error(`${name} does not answer. Is it suspended?`);
  const response = await asking;
  if (response?.headers.get(ID_HEADER) !== id) return undefined;
  const reading = (response.json() as Promise<DevState>).catch(() => ({ failure: 'it has stopped' }));
  if (!(await endsWithin(START_MS, reading))) return new Error(`${name} is still starting its service`);
  const state = await reading;
  if ('failure' in state) return new Error(`nothing was sent, because ${name} has no service: ${state.failure}`);
  return { url: origin + state.httpPrefix, identity: state.identity };
}

/** The `behest dev` of this project that runs `to`, or without `to` the only one. It waits for one that is starting. */
export async function findDev(to: PartialAddress | undefined): Promise<RunningDev | undefined> {
  for (const announced of announcedFor(to)) {
    const answers = (await Promise.all(announced.map(ask))).filter((answer) => answer !== undefined);
    const running = answers.flatMap((dev) => (dev instanceof Error || !fits(to, dev.identity) ? [] : [dev]));
    const fault = answers.find((answer) => answer instanceof Error);
    if (running.length > 1) {
      const choices = running.map(({ identity, url }) => `--to ${namespaceOf(identity)} --url ${url}`);
      throw new Error(`behest dev runs several services in this project. Choose one: ${choices.join(', or ')}`);
    }
    // Without `to`, the one that is down may be the one that was meant.
    if (fault && (!to || running.length === 0)) throw fault;
    if (running[0]) return running[0];
  }
  return undefined;
}
