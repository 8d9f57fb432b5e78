import type { Envelope } from '../protocol/envelope.js';
import { Mask, type Sensitivity } from '../protocol/mask.js';
import { isError, messageOf, shorten, UNREADABLE, withoutSecret } from '../protocol/text.js';

const MAX_CAUSE_LENGTH = 8000;
/** A longer message would crowd out its own stack and the errors behind it. */
const MAX_MESSAGE_LENGTH = 2000;
const MAX_ERRORS = 8;
/** Anything shorter is no secret, and removing it would garble the text. */
const MIN_BEARER_LENGTH = 6;

export function withoutBearer(text: string, { authentication_bearer: bearer }: Envelope): string {
  return bearer.length < MIN_BEARER_LENGTH ? text : withoutSecret(text, bearer);
}

const masks = new WeakMap<Envelope, Mask>();

/** From here on, causes and refusals of this command leave out its sensitive values. */
export function noteSensitive(command: Envelope, spec: Sensitivity): void {
  if (spec.sensitive && !masks.has(command)) masks.set(command, new Mask(spec, command.data));
}

/** Undefined for a command without sensitive fields. */
export const notedMaskOf = (command: Envelope): Mask | undefined => masks.get(command);

/** Text from users' code, without the command's bearer and sensitive values. */
export function withoutSecrets(text: string, command: Envelope): string {
  const rest = withoutBearer(text, command);
  return masks.get(command)?.text(rest) ?? rest;
}

/** With any value that `messageOf` leaves out. */
function ownMessageOf(error: unknown): string {
  try {
    return isError(error) ? String(error.message) : '';
  } catch {
    return '';
  }
}

function withStack(error: unknown, redact: (text: string) => string): string {
  const message = messageOf(error);
  // Redacted first, or the cut could leave half of a secret.
  const short = shorten(redact(message), MAX_MESSAGE_LENGTH);
  try {
    const stack = isError(error) ? error.stack : undefined;
    if (typeof stack !== 'string') return short;
    const whole = ownMessageOf(error) || message;
    // A stack is written when the error is made, so it lacks a message that was set afterwards.
    return redact(stack.includes(whole) ? stack.replace(whole, () => short) : `${short}\n${stack}`);
  } catch {
    return short;
  }
}

function errorsBehind(error: unknown): unknown[] {
  try {
    // A SuppressedError, which `using` throws, has `error` and `suppressed`.
    const { cause, errors, error: last, suppressed } = Object(error) as Record<string, unknown>;
    const members = Array.isArray(errors) ? errors.slice(0, MAX_ERRORS).filter(isError) : [];
    return [cause, ...members, ...[last, suppressed].filter(isError)].filter((behind) => behind !== undefined);
  } catch {
    return [UNREADABLE];
  }
}

/** Whatever users' code threw, with its stack and causes, and without the command's secrets. It never throws. */
export function causeOf(error: unknown, command?: Envelope): string {
  const errors = new Set([error]);
  for (const found of errors) {
    for (const behind of errorsBehind(found)) if (errors.size < MAX_ERRORS) errors.add(behind);
  }
  // An error that wraps another often repeats its message.
  const quoting = [...errors].filter((found) => ownMessageOf(found) !== '' && ownMessageOf(found) !== messageOf(found));
  const redact = (given: string): string => {
    const text = quoting.reduce<string>((rest, found) => rest.split(ownMessageOf(found)).join(messageOf(found)), given);
    return command ? withoutSecrets(text, command) : text;
  };
  const share = Math.floor(MAX_CAUSE_LENGTH / errors.size);
  return [...errors].map((found) => shorten(withStack(found, redact), share)).join('\ncaused by ');
}
