import { REASONS } from '../parking/entry.js';
import { isObject, type JsonObject } from '../protocol/json-value.js';
import { quote } from '../protocol/text.js';
import { type Kind, oneOf, text, whole } from '../settings/read.js';
import type { Changes, Queries } from './api.js';
import { Refusal } from './guards.js';

const MAX_BODY_BYTES = 65_536;

interface Field<Value> extends Kind<Value> {
  readonly required?: true;
}

/** The compiler keeps these tables in step with api.ts. */
type Fields<Input> = { readonly [Name in keyof Input]-?: Field<NonNullable<Input[Name]>> };

const required = <Value>(kind: Kind<Value>): Field<Value> => ({ ...kind, required: true });

const words = text('text that is not empty', (value) => value !== '');
const time = text('a time in ISO 8601', (value) => /^\d{4}-/.test(value) && !Number.isNaN(Date.parse(value)));
const place = text('a place such as 0:17', (value) => /^\d{1,9}:\d{1,15}$/.test(value));
const yesOrNo: Kind<boolean> = {
  rule: 'true or false',
  parse: (given) => (typeof given === 'boolean' ? given : undefined),
};
const parked = { request: words, reason: oneOf(REASONS), id: words, tenant: words };

export const QUERY_FIELDS: { readonly [Name in keyof Queries]: Fields<Queries[Name]['input']> } = {
  servers: {},
  status: {},
  samples: { past_ms: whole(0, 3_600_000) },
  doctor: {},
  failures: { since: time },
  failureGroup: { group: required(words), since: time, mended: yesOrNo, after: words },
  deadLetter: { place: required(place) },
  waiting: {},
  parked: { ...parked, limit: required(whole(1, 500)) },
  commands: { id: words, key: words, tenant: words, since: time },
  subscriptions: {},
};

export const CHANGE_FIELDS: { readonly [Name in keyof Changes]: Fields<Changes[Name]> } = {
  replay: { place, group: words, since: time, allowExpired: yesOrNo, allowForgotten: yesOrNo, asAdmitted: yesOrNo },
  runParked: parked,
  cancelParked: parked,
  pauseRequest: { request: required(words), reason: words },
  resumeRequest: { request: required(words) },
  pauseSubscription: { name: required(words) },
  resumeSubscription: { name: required(words) },
};

/** What a run takes beside its change's own fields. */
export const RUN_FIELDS = { scope: words };

async function bodyOf(request: Request): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) throw new Refusal(413, `the body is past the limit of ${MAX_BODY_BYTES} bytes`);
    chunks.push(chunk);
  }
  try {
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

/** A field that is not known is refused, since a misspelt filter would otherwise select everything. */
export async function readInput(
  request: Request,
  fields: Readonly<Record<string, Field<unknown>>>,
): Promise<JsonObject> {
  const body = await bodyOf(request);
  if (!isObject(body)) throw new Refusal(400, 'the body must be a JSON object');
  const stray = Object.keys(body).find((name) => !Object.hasOwn(fields, name));
  if (stray !== undefined) throw new Refusal(400, `this call has no field ${quote(stray)}`);
  const given = Object.entries(fields).filter(([name, { required }]) => required || name in body);
  return Object.fromEntries(
    given.map(([name, { parse, rule }]) => {
      const value = parse(body[name]);
      if (value === undefined) throw new Refusal(400, `${name} must be ${rule}, but is ${quote(body[name])}`);
      return [name, value];
    }),
  );
}
