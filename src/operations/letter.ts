import type { DeadLetter } from '../codec/dead-letter.js';
import type { Undecodable } from '../codec/json/command-record.js';
import type { Envelope } from '../protocol/envelope.js';
import type { Mask } from '../protocol/mask.js';
import { bearersOf } from './bearers.js';
import { maskOf } from './masking.js';
import type { ServiceConnections } from './service-connections.js';

/** A dead letter, with its command as today's code and settings read it. */
export interface Letter extends DeadLetter {
  readonly command: Envelope | Undecodable | undefined;
  /** Each is undefined if it cannot be read. */
  readonly id: string | undefined;
  readonly request: string | undefined;
  /** For showing it. `command` and `original` have the real data, which a replay sends. */
  readonly mask: Mask;
  readonly bearers: readonly string[];
}

/** `command` is what `connections.read` gives for the letter's record. */
export function letterOf({ service }: ServiceConnections, letter: DeadLetter, command: Letter['command']): Letter {
  const envelope = command && !('errors' in command) ? command : undefined;
  const id = command && 'errors' in command ? command.sender?.id : command?.id;
  const [mask, bearers] = [maskOf(service, envelope), bearersOf(command, letter.original.headers)];
  return { ...letter, command, mask, bearers, id, request: envelope?.request };
}
