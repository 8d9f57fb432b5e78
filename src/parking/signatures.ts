import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { Undeliverable } from '../broker/port.js';
import { asReceived, encodeCommand } from '../codec/json/command-record.js';
import type { Envelope, OutgoingCommand } from '../protocol/envelope.js';
import { canonical, isObject } from '../protocol/json-value.js';
import { SIGNATURE } from '../protocol/own-names.js';
import { Rejection } from '../protocol/rejection.js';
import type { Limits } from '../settings/limits.js';
import type { Notes } from './notes.js';

/** Who in the service sent a command. No sender may claim any of it. */
export interface Signer {
  /** In place of the one that the service's `tenant` function would give. */
  readonly tenant?: string | undefined;
  readonly subscription?: string;
  readonly schedule?: string;
}

interface Signature {
  readonly v: typeof FORMAT;
  /** The name of its key's note. */
  readonly key: string;
  readonly by: Signer;
  readonly mac: string;
}

const FORMAT = 1;
const KEY_NOTE = 'signing-key';

/** It covers all of the envelope but the bearer, which is judged by itself. */
function macOf(secret: string, by: Signer, command: Envelope): Buffer {
  const { [SIGNATURE]: _signature, ...metadata } = command.meta_data;
  const { id, request, correlation_id, causation_id, timestamp, ttl, reactor, requestor, reply_to, data } = command;
  const signed = [
    id,
    request,
    correlation_id,
    causation_id,
    timestamp,
    ttl,
    reactor,
    requestor,
    reply_to,
    metadata,
    data,
  ];
  const text = canonical([by.tenant ?? null, by.subscription ?? null, by.schedule ?? null, ...signed]);
  return createHmac('sha256', secret).update(text).digest();
}

function isSignature(value: unknown): value is Signature {
  const texts = isObject(value) && typeof value.key === 'string' && typeof value.mac === 'string';
  return texts && value.v === FORMAT && isObject(value.by);
}

/**
 * Lets a worker put a command on the command topic, which any sender can write to, and any worker know it for the
 * service's own. The keys are notes on the parking topic, which is the workers' alone, so there is nothing to set up.
 */
export class Signatures {
  readonly #notes: Pick<Notes, 'get' | 'list' | 'put' | 'catchUp'>;
  readonly #limits: Limits;
  readonly #secrets = new Map<string, string>();
  #making: Promise<[name: string, secret: string]> | undefined;

  constructor(notes: Pick<Notes, 'get' | 'list' | 'put' | 'catchUp'>, limits: Limits) {
    this.#notes = notes;
    this.#limits = limits;
  }

  /** The command as a record's value, signed. Throws the refusal of one that is past a limit. */
  async sign(command: OutgoingCommand, time: number, by: Signer): Promise<string> {
    const received = asReceived(command, time, this.#limits);
    if ('errors' in received) throw new Rejection(received.errors);
    const [key, secret] = await this.#key();
    const signature: Signature = { v: FORMAT, key, by, mac: macOf(secret, by, received).toString('base64url') };
    const metadata = { ...command.metadata, [SIGNATURE]: JSON.parse(JSON.stringify(signature)) };
    return encodeCommand({ ...command, metadata }, time);
  }

  /** Undefined unless a worker signed this very command. */
  async signerOf(command: Envelope): Promise<Signer | undefined> {
    const signature = command.meta_data[SIGNATURE];
    if (!isSignature(signature)) return undefined;
    const secret = await this.#secretOf(signature.key);
    if (secret === undefined) return undefined;
    const [given, right] = [Buffer.from(signature.mac, 'base64url'), macOf(secret, signature.by, command)];
    return given.length === right.length && timingSafeEqual(given, right) ? signature.by : undefined;
  }

  /** It is read each time, so that no key is used that a new parking topic lacks. Two workers may both make one. */
  async #key(): Promise<[name: string, secret: string]> {
    const [note] = await this.#notes.list(KEY_NOTE);
    if (note) return [note.name, String(note.value)];
    this.#making ??= this.#makeKey().finally(() => {
      this.#making = undefined;
    });
    return this.#making;
  }

  async #makeKey(): Promise<[name: string, secret: string]> {
    const [name, secret] = [randomBytes(6).toString('base64url'), randomBytes(32).toString('base64url')];
    await this.#notes.put(KEY_NOTE, name, secret);
    return [name, secret];
  }

  async #secretOf(name: string): Promise<string | undefined> {
    if (this.#secrets.has(name) || name.length > 64) return this.#secrets.get(name);
    try {
      await this.#notes.catchUp();
      const secret = await this.#notes.get(KEY_NOTE, name);
      if (typeof secret === 'string') this.#secrets.set(name, secret);
    } catch (error) {
      // Without a parking topic there are no keys.
      if (!(error instanceof Undeliverable)) throw error;
    }
    return this.#secrets.get(name);
  }
}
