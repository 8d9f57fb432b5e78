import { expect, onTestFinished } from 'vitest';
import type { Claim } from '../../src/definition/claim.js';
import type { Admission } from '../../src/ledger/admission.js';
import type { Entry } from '../../src/ledger/entry.js';
import { fingerprintOf, idDigest } from '../../src/ledger/keys.js';
import { Ledger } from '../../src/ledger/ledger.js';
import type { Beat, LedgerStore } from '../../src/ledger/port.js';
import type { Reservation } from '../../src/ledger/reservation.js';
import type { Outcome } from '../../src/protocol/outcome.js';
import type { StoreNamespace } from './stores.js';

export const HOUR_MS = 3_600_000;
export const DONE: Outcome = { status: 201, time: 1_797_848_100_012, body: '{"n":1}' };
export const FAILED: Outcome = { status: 400, time: 1_797_848_100_013, body: '[{"status":400}]' };

export function entryOf(id: string, changes: Partial<Entry> = {}): Entry {
  const { tenant = '' } = changes;
  const fingerprint = fingerprintOf('work', {});
  return {
    idDigest: idDigest(tenant, id),
    tenant,
    fingerprint,
    guard: undefined,
    sender: undefined,
    lifeMs: HOUR_MS,
    ...changes,
  };
}

const ledgerOf = new WeakMap<Reservation, Ledger>();

/** A worker's ledger, with a session too long to expire by itself. It closes with the test. */
export async function openLedger(fixture: StoreNamespace, hasTenants = false) {
  const store = fixture.store();
  let lastBeat: Beat;
  let asleep: Promise<void> | undefined;
  let wake = (): void => {};
  const watched: LedgerStore = {
    reachable: true,
    sets: store.sets,
    clock: store.clock,
    connect: () => store.connect(),
    swap: (swaps) => store.swap(swaps),
    claims: (calls) => store.claims(calls),
    close: () => store.close(),
    async beat(beat) {
      lastBeat = beat;
      await asleep;
      return store.beat(beat);
    },
  };
  const ledger = new Ledger(watched, { namespace: fixture.namespace, sessionTimeoutMs: HOUR_MS, hasTenants });
  onTestFinished(() => {
    wake();
    return ledger.close();
  });
  await ledger.open();
  const admitOne = async (entry: Entry, tooLate?: Outcome): Promise<Admission> =>
    (await ledger.admit([{ entry, tooLate }]))[0];
  return Object.assign(ledger, {
    admitOne,
    store: watched,
    /** Its session expires as in a long pause: it cannot find out by beating until it wakes. */
    async expire(): Promise<void> {
      asleep = new Promise((resolve) => {
        wake = resolve;
      });
      await store.beat({ ...lastBeat, action: 'close' });
    },
    wake: () => wake(),
    async reserve(entry: Entry | string): Promise<Reservation> {
      const admission = await admitOne(typeof entry === 'string' ? entryOf(entry) : entry);
      if (admission.state !== 'reserved') throw new Error(`the id was not reserved, but is ${admission.state}`);
      ledgerOf.set(admission.reservation, ledger);
      return admission.reservation;
    },
  });
}

/** Gives the places of the claims that are taken. `onWait` is called when a rival is in the way. */
export function take(reservation: Reservation, claims: Claim[], onWait = (): void => {}): Promise<number[]> {
  return reservation.take(
    claims,
    () => {},
    async () => onWait(),
  );
}

export async function settle(reservation: Reservation, outcome: Outcome, attempts = 1): Promise<boolean | undefined> {
  return (await ledgerOf.get(reservation)?.settle([{ reservation, verdict: { outcome, attempts }, key: null }]))?.[0];
}

export async function finishClaims(reservation: Reservation, outcome: Outcome): Promise<void> {
  await ledgerOf.get(reservation)?.finishClaims([{ reservation, verdict: { outcome, attempts: 1 }, key: null }]);
}

export async function finish(reservation: Reservation, outcome = DONE): Promise<void> {
  expect(await settle(reservation, outcome)).toBe(true);
  await finishClaims(reservation, outcome);
}
