import { isThenable } from '../async/awaitable.js';
import { endsWithin } from '../async/time.js';
import { parseJson, stringifyJson } from '../codec/json/json.js';
import { AuthenticationOutage } from '../definition/authentication-outage.js';
import type { Principal } from '../definition/context.js';
import type { Entry } from '../ledger/entry.js';
import { digest, fingerprintOf, idDigest } from '../ledger/keys.js';
import type { Ledger } from '../ledger/ledger.js';
import type { Guard } from '../ledger/records.js';
import type { ParkedCommand } from '../parking/record.js';
import type { Signatures } from '../parking/signatures.js';
import { spotOf } from '../protocol/address.js';
import { normalizeId } from '../protocol/command-id.js';
import { type Envelope, ttlEndOf } from '../protocol/envelope.js';
import { SCHEDULE_ID_START, SCHEDULE_PRINCIPAL } from '../protocol/own-names.js';
import { Rejection, refusal } from '../protocol/rejection.js';
import { quote } from '../protocol/text.js';
import { causeOf } from '../telemetry/cause.js';
import type { Environment } from './environment.js';
import { logFields } from './verdict.js';

/** The part of a worker that it takes to identify a command. The operator's commands have it too. */
export interface IdentifyDependencies extends Pick<Environment, 'service' | 'settings'> {
  readonly ledger: Pick<Ledger, 'earnedBy' | 'noteTenant'>;
  readonly signatures: Pick<Signatures, 'signerOf'>;
}

/** Whose command this is, and its name in the ledger. */
export interface Identified {
  readonly entry: Entry;
  readonly principal: Principal | undefined;
  /** Set if the sender is not authenticated, but its bearer earned the outcome. It may have that and nothing else. */
  readonly unauthenticated?: Rejection;
  /** Set if it came over the topic from one of the service's subscriptions. */
  readonly subscription?: string;
}

const AUTHENTICATE_MS = 30_000;
const MAX_LIFE_MS = 100 * 365 * 24 * 3_600_000;
/** JSON never has this character raw, so it can stand for the bearer. */
const BEARER_MARK = '\0';

function entryOf(
  { service, settings }: IdentifyDependencies,
  command: Envelope,
  tenant: string,
  guard?: Guard,
  sender?: string,
  parked?: ParkedCommand,
): Entry {
  const ttlLeft = command.ttl === 0 ? 0 : ttlEndOf(command) + settings.clockSkewMs - settings.now();
  return {
    idDigest: parked?.id ?? idDigest(tenant, command.id),
    tenant,
    fingerprint: parked?.fingerprint ?? fingerprintOf(command.request, command.data),
    guard,
    sender,
    durable: service.handlers.get(command.request)?.durable === true,
    lifeMs: Math.ceil(Math.min(MAX_LIFE_MS, Math.max(settings.retentionMs, ttlLeft))),
  };
}

export function tenantOf(
  { service }: IdentifyDependencies,
  command: Envelope,
  principal: Principal | undefined,
): string {
  if (!service.spec.tenant) return '';
  const spot = spotOf(command.reactor, command.requestor, service.identity);
  const tenant = service.spec.tenant({ ...command, spot, principal });
  if (typeof tenant === 'string' && tenant !== '') return tenant;
  throw new TypeError(`the service's tenant function must give text that is not empty, but gave ${quote(tenant)}`);
}

/** Throws only an `AuthenticationOutage`. */
export async function authenticate(
  { service, settings }: IdentifyDependencies,
  command: Envelope,
): Promise<Principal | Rejection> {
  try {
    const given = service.spec.authenticate?.(command.authentication_bearer, command);
    // A thenable may do its work anew each time that it is awaited.
    const answering = Promise.resolve(given);
    if (isThenable(given) && !(await endsWithin(AUTHENTICATE_MS, answering))) {
      throw new Error(`it did not answer within ${AUTHENTICATE_MS} ms`);
    }
    const answer = await answering;
    if (answer && typeof answer.id === 'string' && answer.id !== '') return answer;
    if (answer) throw new TypeError('a principal needs an id that is text, as in { id: "user-1" }');
  } catch (error) {
    if (error instanceof Rejection) return error;
    if (error instanceof AuthenticationOutage) throw error;
    settings.log.warn({ ...logFields(command), cause: causeOf(error, command) }, 'authenticate failed');
  }
  return refusal('Unauthorized', 'the bearer was not accepted');
}

/** Empty if the command has no bearer. */
export function bearerDigestOf({ authentication_bearer: bearer, id }: Envelope): string {
  return bearer === '' ? '' : digest(JSON.stringify([normalizeId(id), bearer]));
}

export function guardOf(principal: Principal, bearerDigest: string): Guard {
  return { principal: digest(JSON.stringify(principal.id)), bearer: bearerDigest };
}

async function identifySender(
  env: IdentifyDependencies,
  command: Envelope,
  tenant: string | undefined,
): Promise<Identified> {
  const { authentication_bearer: bearer, id } = command;
  const bearerDigest = bearerDigestOf(command);
  const bearerInJson = JSON.stringify(bearer).slice(1, -1);
  const hasTenants = env.service.spec.tenant !== undefined;
  const principal = await authenticate(env, command);

  if (principal instanceof Rejection) {
    // The bearer may have been good when the command was first admitted.
    const earned = bearer === '' ? undefined : await env.ledger.earnedBy(bearerDigest, id, hasTenants);
    if (!earned) throw principal;
    const sender = earned.record.state === 'reserved' ? earned.record.sender : undefined;
    const entry = entryOf(env, command, earned.tenant, earned.record.guard, sender);
    if (sender === undefined) return { entry, principal: undefined, unauthenticated: principal };
    return { entry, principal: parseJson(sender.split(BEARER_MARK).join(bearerInJson)) as Principal };
  }

  const guard = guardOf(principal, bearerDigest);
  const sender = bearer === '' ? undefined : stringifyJson(principal).replaceAll(bearerInJson, BEARER_MARK);
  const entry = entryOf(env, command, tenant ?? tenantOf(env, command, principal), guard, sender);
  // It is written ahead of the admission, in the same batch.
  if (hasTenants && bearer !== '') env.ledger.noteTenant(bearerDigest, id, entry).catch(() => {});
  return { entry, principal };
}

function identifyAs(
  env: IdentifyDependencies,
  command: Envelope,
  tenant: string | undefined,
): Identified | Promise<Identified> {
  if (env.service.spec.authenticate) return identifySender(env, command, tenant);
  return { entry: entryOf(env, command, tenant ?? tenantOf(env, command, undefined)), principal: undefined };
}

/** For a command that may be one which the service sent itself. */
async function identifySigned(
  env: IdentifyDependencies,
  command: Envelope,
  given: string | undefined,
): Promise<Identified> {
  const { tenant = given, schedule, subscription } = (await env.signatures.signerOf(command)) ?? {};
  if (schedule === undefined && command.id.startsWith(SCHEDULE_ID_START))
    throw refusal('Forbidden', `an id that starts with ${SCHEDULE_ID_START} is kept for the service's schedules`);
  if (schedule === undefined || !env.service.spec.authenticate || command.authentication_bearer !== '')
    return { ...(await identifyAs(env, command, tenant)), subscription };
  const principal = { id: SCHEDULE_PRINCIPAL };
  return {
    entry: entryOf(env, command, tenant ?? tenantOf(env, command, principal), guardOf(principal, '')),
    principal,
  };
}

/** Authenticates, and finds the tenant unless it is given. Throws a `Rejection` for a stranger, who then has used up no id. */
export function identify(
  env: IdentifyDependencies,
  command: Envelope,
  tenant?: string,
): Identified | Promise<Identified> {
  const mayBeSigned = command.meta_data.behest_signature !== undefined || command.id.startsWith(SCHEDULE_ID_START);
  return mayBeSigned ? identifySigned(env, command, tenant) : identifyAs(env, command, tenant);
}

/** A parked command runs as the principal that it was admitted for, though its bearer may have expired. */
export function identifyParked(env: IdentifyDependencies, command: Envelope, parked: ParkedCommand): Identified {
  const { tenant = '', guard, sender, principal, subscription } = parked;
  return {
    entry: entryOf(env, command, tenant, guard, sender, parked),
    principal: principal === undefined ? undefined : (parseJson(principal) as Principal),
    subscription,
  };
}

/** For a parked command whose principal JSON could not hold. It has the whole of it for as long as its bearer is good. */
export async function withWholePrincipal(
  env: IdentifyDependencies,
  command: Envelope,
  stored: Identified,
): Promise<Identified> {
  const principal = await authenticate(env, command);
  return principal instanceof Rejection || principal.id !== stored.principal?.id ? stored : { ...stored, principal };
}
