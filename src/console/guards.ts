// Who may talk to the console. Listening on loopback does not keep out the other pages in the operator's browser.
import { createHash, timingSafeEqual } from 'node:crypto';
import { isIP } from 'node:net';
import { quote } from '../protocol/text.js';
import type { ConsoleSettings } from './settings.js';

export type Access = Pick<ConsoleSettings, 'host' | 'allowHost' | 'readOnly' | 'token'>;

export class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "font-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // With these two the browser refuses to turn any string into markup.
  "require-trusted-types-for 'script'",
  "trusted-types 'none'",
];

/** For every answer. */
export const SECURITY_HEADERS: Readonly<Record<string, string>> = {
  'content-security-policy': POLICY.join('; '),
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
  'cache-control': 'no-store',
};

export const isLoopback = (name: string): boolean => /^(localhost|127(\.\d+){3}|::1)$/i.test(name);

/** The name or the address in a Host header. Its port is not checked, since a tunnel has one of its own. */
function nameIn(host: string): string {
  const [, bracketed, plain] = /^(?:\[([\da-f:.]+)\]|([\w.-]+))(?::\d+)?$/i.exec(host) ?? [];
  return (bracketed ?? plain ?? '').toLowerCase();
}

const isAmong = (names: readonly string[], name: string): boolean => names.some((one) => one.toLowerCase() === name);

/** A site can point its own name at the console's address, and is then of the same origin in the browser's eyes. */
export function checkHost(headers: Headers, { host, allowHost }: Access): void {
  const name = nameIn(headers.get('host') ?? '');
  if (isLoopback(name) || isAmong([host, ...allowHost], name) || (!isLoopback(host) && isIP(name) !== 0)) return;
  throw new Refusal(403, `the console does not answer at ${quote(name)}: start it with --allow-host to add a name`);
}

/** A proxy in front of the console may replace the Host header, so a page at an allowed name is the console's own. */
export function checkOrigin(headers: Headers, { allowHost }: Access): void {
  const origin = headers.get('origin');
  const from = origin?.replace(/^https?:\/\//, '');
  const isOwn = from === undefined || from === headers.get('host') || isAmong(allowHost, nameIn(from));
  if (isOwn && !/^(cross|same)-site$/.test(headers.get('sec-fetch-site') ?? '')) return;
  throw new Refusal(403, 'the console takes no calls from other pages. Behind a proxy, start it with --allow-host');
}

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

/** The token is never a cookie, which a browser would also send to every other port of the host. */
export function checkToken(headers: Headers, { token }: Access): void {
  if (timingSafeEqual(digestOf(headers.get('authorization') ?? ''), digestOf(`Bearer ${token}`))) return;
  throw new Refusal(401, 'the token is missing or wrong: open the address that the console printed');
}
