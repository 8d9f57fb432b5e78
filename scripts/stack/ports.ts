import { randomInt } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, unlinkSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { readLink, tryLink } from './links.js';
import { withLock } from './lock.js';
import { cacheDir } from './paths.js';

export const HOST = '127.0.0.1';

// Below the ephemeral range, or an outgoing connection could take the port while its server restarts.
const FIRST_PORT = 20_000;
const LAST_PORT = 29_999;

// Nothing listens on the port of a server that is stopped or still starting, so being free is not enough: each port
// in use has a link here to the folder of its stack, and is that stack's for as long as the folder exists.
const reservations = join(cacheDir, 'ports');

/** Reserves the preferred port, or else any, for the stack in this folder. */
export function reservePort(stackDir: string, preferred?: number): Promise<number> {
  return withReservations(async () => {
    for (let attempt = 0; attempt < 200; attempt++) {
      const port = attempt === 0 && preferred ? preferred : randomInt(FIRST_PORT, LAST_PORT + 1);
      if ((await isFree(port)) && tryLink(join(reservations, String(port)), stackDir)) return port;
    }
    throw new Error(`Found no free port on ${HOST} from ${FIRST_PORT} to ${LAST_PORT}. Take unused stacks down.`);
  });
}

/** Gives up the ports that are reserved for this folder. */
export function releasePorts(stackDir: string): Promise<void> {
  return withReservations(async () => dropReservations((owner) => owner === stackDir));
}

export function isFree(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy());
    server.once('error', () => resolve(false));
    server.listen(port, HOST, () => server.close(() => resolve(true)));
  });
}

function withReservations<T>(work: () => Promise<T>): Promise<T> {
  return withLock(`${reservations}.lock`, () => {
    mkdirSync(reservations, { recursive: true });
    dropReservations((owner) => !existsSync(owner));
    return work();
  });
}

function dropReservations(matches: (owner: string) => boolean): void {
  for (const port of readdirSync(reservations)) {
    const owner = readLink(join(reservations, port));
    if (owner && matches(owner)) unlinkSync(join(reservations, port));
  }
}
