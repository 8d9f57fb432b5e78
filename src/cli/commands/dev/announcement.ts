// How `behest send` finds `behest dev`: each running one leaves a file in its project's folder .behest.
import { mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Address } from '../../../protocol/address.js';

export interface Announcement {
  readonly version: 1;
  readonly pid: number;
  /** Random. It tells this `behest dev` from whatever gets its process id and its port later. */
  readonly id: string;
  readonly port: number;
  /** Missing until the service has loaded. */
  readonly identity?: Address;
}

/** The body of the answer at `STATE_PATH`. It is sent once the service has started, or has failed to. */
export type DevState = { readonly identity: Address; readonly httpPrefix: string } | { readonly failure: string };

export const HOST = '127.0.0.1';
export const STATE_PATH = '/.behest/dev';
export const CONSOLE_PATH = '/.behest/console/';
/** It carries the announcement's id, and is sent at once. */
export const ID_HEADER = 'behest-dev';

const FOLDER = '.behest';

function isAlive(pid: number): boolean {
  try {
    return pid > 0 && process.kill(pid, 0);
  } catch {
    return false;
  }
}

function filesIn(project: string): { file: string; pid: number }[] {
  try {
    return readdirSync(join(project, FOLDER))
      .filter((name) => /^dev-\d+\.json$/.test(name))
      .map((name) => ({ file: join(project, FOLDER, name), pid: Number.parseInt(name.slice('dev-'.length), 10) }));
  } catch {
    return [];
  }
}

export function announce(project: string, announcement: Announcement): void {
  mkdirSync(join(project, FOLDER), { recursive: true });
  writeFileSync(join(project, FOLDER, '.gitignore'), '*\n');
  writeFileSync(join(project, FOLDER, `dev-${announcement.pid}.json`), JSON.stringify(announcement));
}

/** Removes this process's announcement and those of processes that have died, and the folder with the last of them. */
export function withdraw(project: string): void {
  try {
    for (const { file, pid } of filesIn(project)) if (pid === process.pid || !isAlive(pid)) rmSync(file);
    const folder = join(project, FOLDER);
    if (readdirSync(folder).every((name) => name === '.gitignore')) rmSync(folder, { recursive: true });
  } catch {
    // A file that stays behind misleads nobody, since its reader checks it.
  }
}

/** Those of this user's living processes. In a shared folder such as /tmp, anyone could have written one. */
export function announcementsIn(project: string): Announcement[] {
  return filesIn(project).flatMap(({ file, pid }) => {
    try {
      const { uid } = statSync(file);
      const read = JSON.parse(readFileSync(file, 'utf8')) as Announcement;
      const isOwn = uid === (process.getuid?.() ?? uid);
      return isOwn && isAlive(pid) && read.version === 1 && Number.isInteger(read.port) ? [read] : [];
    } catch {
      return [];
    }
  });
}
