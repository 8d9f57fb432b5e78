import type { Broker } from '../broker/port.js';
import type { AvroRecords } from '../codec/avro/records.js';
import type { Service } from '../definition/service.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Parking } from '../parking/parking.js';
import type { Signatures } from '../parking/signatures.js';
import type { ReplyEnvelope } from '../protocol/reply.js';
import type { WorkerSettings } from '../settings/worker.js';
import type { Credential } from './credential.js';
import type { DeadLetters } from './dead-letters.js';
import type { Observer } from './observer.js';

/** Where the replies to `ctx.request` arrive. */
export interface ReplyInbox {
  /** Once this resolves, no reply can be missed. */
  open(): Promise<void>;
  /** Calls `onReply` with each reply to this delivery, until the function that it gives is called. */
  expect(commandId: string, delivery: string, onReply: (reply: ReplyEnvelope) => void): () => void;
}

/** What every command of one worker shares. */
export interface Environment {
  readonly service: Service;
  readonly settings: WorkerSettings;
  readonly ledger: Ledger;
  readonly broker: Broker;
  readonly parking: Parking;
  readonly signatures: Signatures;
  readonly avro: AvroRecords;
  readonly deadLetters: DeadLetters;
  readonly observer: Observer;
  readonly credential: Credential;
  readonly replyInbox: ReplyInbox;
}

/** The subscription in this process that a command comes from. */
export interface Origin {
  readonly subscription: string;
  readonly tenant: string;
}
