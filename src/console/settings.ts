import { randomBytes } from 'node:crypto';
import { isIP } from 'node:net';
import { flag, type Kind, listOf, readSetting, text, whole } from '../settings/read.js';

/** The flags of `behest console`. */
export interface ConsoleFlags {
  readonly port?: number;
  readonly host?: string;
  readonly allowHost?: readonly string[];
  readonly readOnly?: boolean;
}

export interface ConsoleSettings extends Required<ConsoleFlags> {
  readonly token: string;
  /** It came from `BEHEST_CONSOLE_TOKEN`, so it outlives this process and must not be printed. */
  readonly isTokenGiven: boolean;
}

const hostName = text('an IP address or a host name', (value) => isIP(value) !== 0 || /^[\w.-]+$/.test(value));
const tokenText: Kind<string> = {
  ...text('at least 24 letters, digits, hyphens and underscores', (value) => /^[\w-]{24,}$/.test(value)),
  secret: true,
};

export const newToken = (): string => randomBytes(24).toString('base64url');

/** A browser sends the part after `#` to no server, so the token is in no access log and no referrer. */
export const addressWithToken = (url: string, token: string): string => `${url}#token=${token}`;

/** Each flag, or else its variable. `BEHEST_PORT` and `BEHEST_HOST` are not read, since they are the workers'. */
export function readConsoleSettings(flags: ConsoleFlags): ConsoleSettings {
  // Kubernetes gives every pod NAME_PORT=tcp://… for each Service in its namespace, so also for one named behest-console.
  const isServiceAddress = process.env.BEHEST_CONSOLE_PORT?.startsWith('tcp://');
  const options = {
    consolePort: flags.port ?? (isServiceAddress ? 0 : undefined),
    consoleHost: flags.host,
    consoleAllowHost: flags.allowHost,
    consoleReadOnly: flags.readOnly,
    // It has no flag, since every user of a machine can see a process's arguments.
    consoleToken: undefined,
  };
  const token = readSetting(options, 'consoleToken', tokenText);
  return {
    port: readSetting(options, 'consolePort', whole(0, 65_535)) ?? 0,
    host: readSetting(options, 'consoleHost', hostName) ?? '127.0.0.1',
    allowHost: readSetting(options, 'consoleAllowHost', listOf(hostName)) ?? [],
    readOnly: readSetting(options, 'consoleReadOnly', flag) ?? false,
    token: token ?? newToken(),
    isTokenGiven: token !== undefined,
  };
}
