import { fingerprintOf, idDigest } from '../ledger/keys.js';
import type { IdRecord } from '../ledger/records.js';
import { deadLetterCause } from '../pipeline/dead-letters.js';
import type { Envelope } from '../protocol/envelope.js';
import { succeeded } from '../protocol/outcome.js';
import { Rejection } from '../protocol/rejection.js';
import { messageOf } from '../protocol/text.js';
import type { Letter } from './letter.js';
import { shownText } from './letter-view.js';
import { isOutcomeOf, isOwedOnlyItsReply, SETTLE_MS } from './replay-plan.js';
import type { ServiceConnections } from './service-connections.js';

/**
 * `open`: the command is still owed something. `mended`: it has succeeded, or was answered or cancelled, since.
 * `retrying`: it has been replayed, and has not ended. `superseded`: it has failed again, and has a later dead letter.
 * `unknown`: the ledger could not be asked, or has forgotten the id.
 */
export type LetterState = 'open' | 'mended' | 'retrying' | 'superseded' | 'unknown';

/** Whether nothing is left to do about the dead letter. */
export const isSetApart = (state: LetterState): boolean => state === 'mended' || state === 'superseded';

function stateFrom(letter: Letter, command: Envelope, record: IdRecord | undefined): LetterState {
  if (!record) return letter.attempts > 0 || letter.outcomeTime !== undefined ? 'unknown' : 'open';
  if (record.state === 'reserved' && record.cancelledBy) return 'mended';
  if (record.fingerprint !== fingerprintOf(command.request, command.data)) return 'open';
  // A dead letter is written just before its outcome.
  if (record.state === 'reserved')
    return record.token && Date.now() - letter.failedAt < SETTLE_MS ? 'open' : 'retrying';
  if (succeeded(record.outcome)) return 'mended';
  if (isOutcomeOf(letter, record) || record.outcome.time < letter.failedAt) return 'open';
  return deadLetterCause({ outcome: record.outcome, attempts: record.attempts }, command) ? 'superseded' : 'mended';
}

/** Asks the ledger what has become of dead letters' commands. It never throws, and after a failure asks no more. */
export class LetterStates {
  /** Why some states are unknown. */
  readonly problems: string[] = [];
  readonly #connections: ServiceConnections;

  constructor(connections: ServiceConnections) {
    this.#connections = connections;
  }

  async of(letters: readonly Letter[]): Promise<[Letter, LetterState][]> {
    const withState = async (letter: Letter): Promise<[Letter, LetterState]> => [letter, await this.#stateOf(letter)];
    try {
      const asking = this.problems.length === 0 && Promise.all(letters.map(withState));
      if (asking) return await this.#connections.inTime('Redis or PostgreSQL', asking);
    } catch (error) {
      this.problems.push(`what is mended is not known: ${messageOf(error)}`);
    }
    return letters.map((letter) => [letter, 'unknown']);
  }

  async #stateOf(letter: Letter): Promise<LetterState> {
    const { command } = letter;
    // Nothing records that a reply has been sent again.
    if (!command || 'errors' in command || isOwedOnlyItsReply(letter)) return 'open';
    const ledgerAdmin = await this.#connections.ledgerAdmin();
    const id = await this.#idDigestOf(letter, command);
    return stateFrom(letter, command, id === undefined ? undefined : (await ledgerAdmin.look(id)).record);
  }

  /** Undefined if the command names no tenant. Only a tenant is worth a call of the service's `authenticate`. */
  async #idDigestOf(letter: Letter, command: Envelope): Promise<string | undefined> {
    if (!this.#connections.service.spec.tenant) return idDigest('', command.id);
    try {
      return (await this.#connections.identify(command)).entry.idDigest;
    } catch (error) {
      // A command that the tenant function throws for never had an id in the ledger.
      if (error instanceof Rejection || (letter.attempts === 0 && letter.outcomeTime === undefined)) return undefined;
      throw new Error(shownText(letter, messageOf(error)));
    }
  }
}
