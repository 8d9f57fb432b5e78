import { certificate } from './certificates.js';
import { flag, readSetting, text } from './read.js';

/** The schema registry, which only Avro needs. */
export interface RegistryOptions {
  /**
   * The URL of a schema registry with Confluent's API, which only Avro needs. A user and password in it are sent as
   * basic authentication. Its variable is `SCHEMA_REGISTRY_URL`.
   */
  readonly schemaRegistryUrl?: string;
  /**
   * A bearer token for the schema registry, in place of a user and password. Its variable is
   * `BEHEST_SCHEMA_REGISTRY_TOKEN`.
   */
  readonly schemaRegistryToken?: string;
  /**
   * The certificate authorities to trust for an `https://` schema registry: PEM text, or the path of a file. Its
   * variable is `BEHEST_SCHEMA_REGISTRY_CA`. Default: Node's own.
   */
  readonly schemaRegistryCa?: string;
  /**
   * Whether a schema that the registry lacks is registered on first use. If false, register schemas beforehand with
   * `behest schemas`. Its variable is `BEHEST_REGISTER_SCHEMAS`. Default: true.
   */
  readonly registerSchemas?: boolean;
}

export const REGISTRY_OPTIONS = ['schemaRegistryUrl', 'schemaRegistryToken', 'schemaRegistryCa', 'registerSchemas'];

export interface RegistrySettings {
  readonly registerSchemas: boolean;
  /**
   * Why there is none, if `SCHEMA_REGISTRY_URL` is unset or wrong. That is no fault until Avro is used: the variable
   * may be the program's own.
   */
  readonly registry: { url: string; token: string | undefined; ca: (() => string) | undefined } | TypeError;
}

function isRegistryUrl(value: string): boolean {
  try {
    const { protocol, username, password, host, search, hash } = new URL(value);
    decodeURIComponent(username + password);
    return /^https?:$/.test(protocol) && !host.includes(',') && search + hash === '';
  } catch {
    return false;
  }
}

const registryUrl = { ...text('one URL such as https://user:password@host:8081', isRegistryUrl), secret: true };
const bearer = { ...text('a token, without spaces', (value) => /^[!-~]+$/.test(value)), secret: true };

function readRegistry(options: RegistryOptions): RegistrySettings['registry'] {
  const token = readSetting(options, 'schemaRegistryToken', bearer);
  const ca = readSetting(options, 'schemaRegistryCa', certificate);
  let url: string | undefined;
  try {
    url = readSetting(options, 'schemaRegistryUrl', registryUrl);
  } catch (error) {
    if (options.schemaRegistryUrl !== undefined) throw error;
    return error as TypeError;
  }
  if (url === undefined) return new TypeError('Avro needs a schema registry: set SCHEMA_REGISTRY_URL');
  const { protocol, username, password } = new URL(url);
  if (token !== undefined && username + password !== '')
    throw new TypeError(
      'the schema registry takes a user in SCHEMA_REGISTRY_URL or BEHEST_SCHEMA_REGISTRY_TOKEN, not both',
    );
  if (ca && protocol !== 'https:')
    throw new TypeError('BEHEST_SCHEMA_REGISTRY_CA is set, so SCHEMA_REGISTRY_URL must start with https://');
  return { url, token, ca };
}

export function readRegistrySettings(options: RegistryOptions): RegistrySettings {
  return { registerSchemas: readSetting(options, 'registerSchemas', flag) ?? true, registry: readRegistry(options) };
}
