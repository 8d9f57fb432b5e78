import type { Claim, UniqueValue } from '../definition/claim.js';
import { jsonString } from '../protocol/json-value.js';
import { rememberNames } from '../protocol/remember.js';
import { quote } from '../protocol/text.js';
import { digest } from './keys.js';
import { SLOT_LENGTH, type StoredClaim } from './port.js';

/*
 * What this file gives is stored, so it is part of the ledger's format. redis/claims/values.lua lists the keys.
 *
 *   a value's id  the digest of a JSON list: the scope ("" by default), the field, and each part of the value as text,
 *                 case-folded if `ignoreCase`, then in NFC
 *   slot          the digests (8 + 8) of the scope as JSON and of the field as JSON
 *   owner         JSON text, or `#<id's digest>` if the command owns the value (`#import` if it was imported without one)
 *   index         the digest of the owner as JSON
 *   hold          `<id's digest><token>`, which names one reservation's provisional claims
 */

const MAX_TTL_MS = 100 * 365 * 24 * 3_600_000;
const PRINTABLE_ASCII = /^[ -~]*$/;

/**
 * Unicode's full case folding, from the case mappings that JavaScript has. The round trip joins ß with ss and ẞ. It
 * would also join the dotless ı with i, which folding keeps apart, and leaves a final sigma, which folding does not.
 */
function foldCase(text: string): string {
  const fold = (part: string): string => part.toLowerCase().toUpperCase().toLowerCase();
  return text.normalize('NFD').split('ı').map(fold).join('ı').replaceAll('ς', 'σ');
}

function comparable(text: string, folds: boolean | undefined): string {
  if (PRINTABLE_ASCII.test(text)) return folds ? text.toLowerCase() : text;
  return (folds ? foldCase(text) : text).normalize('NFC');
}

function expectText(name: string, value: unknown): void {
  if (typeof value !== 'string' || value === '') {
    throw new TypeError(`a claim's ${name} must be text that is not empty, but is ${quote(value)}`);
  }
}

export function valueId({ field, value, ignoreCase = false, scope = '' }: UniqueValue): string {
  expectText('field', field);
  const parts: readonly unknown[] = Array.isArray(value) ? value : [value];
  if (parts.length === 0) throw new TypeError(`the value claimed for ${quote(field)} is an empty list`);
  if (typeof ignoreCase !== 'boolean' && !Array.isArray(ignoreCase)) {
    throw new TypeError(`a claim's ignoreCase must be true, false or a list of them, but is ${quote(ignoreCase)}`);
  }
  if (Array.isArray(ignoreCase) && ignoreCase.length !== parts.length) {
    throw new TypeError(
      `the claim on ${quote(field)} has ${parts.length} parts, but ignoreCase lists ${ignoreCase.length}`,
    );
  }
  const texts = parts.map((part, index) => {
    if (typeof part !== 'string' && typeof part !== 'bigint' && !Number.isFinite(part)) {
      throw new TypeError(`the value claimed for ${quote(field)} must be text or a number, but is ${quote(part)}`);
    }
    const folds = typeof ignoreCase === 'boolean' ? ignoreCase : ignoreCase[index];
    return comparable(String(part), folds);
  });
  return digest(JSON.stringify([scope, field, ...texts]));
}

/** A slot is this for the scope, then this for the field. */
export const slotHalf = rememberNames((name) => digest(JSON.stringify(name), SLOT_LENGTH / 2));

/** As JSON, so that any text survives Redis and Lua, and none is mistaken for a command. */
export function ownerName(owner: string): string {
  expectText('owner', owner);
  return jsonString(owner);
}

/** Undefined if a command is the owner. */
export function ownerFrom(name: string): string | undefined {
  return name.startsWith('"') ? (JSON.parse(name) as string) : undefined;
}

export function indexOf(name: string): string {
  return name.startsWith('"') ? digest(name) : '';
}

/** `command` names the owner of a claim that has none. */
export function storedClaim(claim: Claim, command: string): StoredClaim {
  const { ttlMs } = claim;
  if (ttlMs !== undefined && !(Number.isInteger(ttlMs) && ttlMs > 0 && ttlMs <= MAX_TTL_MS)) {
    throw new TypeError(`a claim's ttlMs must be a whole number from 1 to ${MAX_TTL_MS}, but is ${quote(ttlMs)}`);
  }
  const owner = claim.owner === undefined ? `#${command}` : ownerName(claim.owner);
  const id = valueId(claim);
  return {
    id,
    slot: slotHalf(claim.scope ?? '') + slotHalf(claim.field),
    owner,
    index: indexOf(owner),
    ttlMs: String(ttlMs ?? ''),
  };
}
