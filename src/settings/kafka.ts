import { readCertificates, renewable } from './certificates.js';
import { credential } from './network.js';
import { flag, type Kind, oneOf, readSetting } from './read.js';
import { type OauthToken, PASSWORD_MECHANISMS, type Sasl } from './sasl.js';
import type { Certificates } from './tls.js';

type TokenSource = () => OauthToken | Promise<OauthToken>;

/** Each option wins over its variable: `BEHEST_` and its name, as in `BEHEST_KAFKA_SASL_MECHANISM`. */
export interface KafkaOptions {
  /**
   * Whether to reach Kafka over TLS, verifying its certificates and names. Default: true if `kafkaCa` or `kafkaCert` is
   * set.
   */
  readonly kafkaTls?: boolean;
  /** The certificate authorities to trust for Kafka: PEM text, or the path of a file. Default: Node's own. */
  readonly kafkaCa?: string;
  /** A client certificate, for brokers that ask for one: PEM text, or the path of a file. */
  readonly kafkaCert?: string;
  /** The private key of `kafkaCert`: PEM text, or the path of a file. */
  readonly kafkaKey?: string;
  /**
   * How to log in to Kafka. It is required with a user name and password. Default: `OAUTHBEARER` if there is a token,
   * and otherwise no login.
   */
  readonly kafkaSaslMechanism?: Sasl['mechanism'] | Lowercase<Sasl['mechanism']>;
  /** The user name for the SASL mechanisms `PLAIN` and SCRAM. */
  readonly kafkaUsername?: string;
  /** The password for the SASL mechanisms `PLAIN` and SCRAM. */
  readonly kafkaPassword?: string;
  /**
   * Returns the token for the SASL mechanism `OAUTHBEARER`. It is called at every login of every connection, so it
   * should cache its token. This option has no variable.
   */
  readonly kafkaOauthToken?: TokenSource;
  /**
   * The path of a file that holds the token for `OAUTHBEARER`. It is read at every login, unless `kafkaOauthToken` is
   * set.
   */
  readonly kafkaOauthTokenFile?: string;
}

export const KAFKA_OPTIONS = [
  'kafkaTls',
  'kafkaCa',
  'kafkaCert',
  'kafkaKey',
  'kafkaSaslMechanism',
  'kafkaUsername',
  'kafkaPassword',
  'kafkaOauthToken',
  'kafkaOauthTokenFile',
] as const satisfies readonly (keyof KafkaOptions)[];

export interface KafkaSecurity {
  readonly tls?: Certificates;
  readonly sasl?: Sasl;
}

const known = oneOf([...PASSWORD_MECHANISMS, 'OAUTHBEARER']);
const anyCase: typeof known = { rule: known.rule, parse: (given) => known.parse(String(given).toUpperCase()) };

const tokenFile: Kind<TokenSource> = {
  rule: 'the path of a readable file that holds a token',
  secret: true,
  parse(given) {
    const read = typeof given === 'string' ? renewable(given, (text) => text.trim() !== '') : undefined;
    return read && (() => read().trim());
  },
};

function readTls(options: KafkaOptions): Certificates | undefined {
  const wanted = readSetting(options, 'kafkaTls', flag);
  // An option wins over variables, so that one process can also reach a Kafka that has no TLS.
  const certificates = options.kafkaTls === false ? undefined : readCertificates(options, 'kafka');
  if (wanted === false && (certificates || options.kafkaCa || options.kafkaCert)) {
    throw new TypeError('BEHEST_KAFKA_TLS is false, but a certificate for Kafka is set: remove one or the other');
  }
  return certificates ?? (wanted ? {} : undefined);
}

function readTokenSource(options: KafkaOptions): TokenSource | undefined {
  const { kafkaOauthToken: source } = options;
  if (source === undefined) return readSetting(options, 'kafkaOauthTokenFile', tokenFile);
  if (typeof source === 'function') return source;
  throw new TypeError('the option kafkaOauthToken must be a function that gives a token');
}

function readSasl(options: KafkaOptions): Sasl | undefined {
  const username = readSetting(options, 'kafkaUsername', credential);
  const password = readSetting(options, 'kafkaPassword', credential);
  const token = readTokenSource(options);
  const mechanism = readSetting(options, 'kafkaSaslMechanism', anyCase) ?? (token && 'OAUTHBEARER');
  if (mechanism === undefined) {
    if (username === undefined && password === undefined) return undefined;
    throw new TypeError(
      `a user name or password for Kafka needs BEHEST_KAFKA_SASL_MECHANISM: one of ${PASSWORD_MECHANISMS.join(', ')}`,
    );
  }
  if (mechanism === 'OAUTHBEARER') {
    if (token) return { mechanism, token };
    throw new TypeError(
      'the SASL mechanism OAUTHBEARER needs the option kafkaOauthToken or BEHEST_KAFKA_OAUTH_TOKEN_FILE',
    );
  }
  if (username !== undefined && password !== undefined) return { mechanism, username, password };
  throw new TypeError(`the SASL mechanism ${mechanism} needs BEHEST_KAFKA_USERNAME and BEHEST_KAFKA_PASSWORD`);
}

export function readKafkaSecurity(options: KafkaOptions): KafkaSecurity {
  return { tls: readTls(options), sasl: readSasl(options) };
}
