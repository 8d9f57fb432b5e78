import { quote } from '../protocol/text.js';
import { isParkingTopic, isTopicName, TOPIC_NAME_RULE } from '../protocol/topics.js';

/** How one kind of setting is read, from an option or from a variable's text. */
export interface Kind<Value> {
  readonly rule: string;
  /** Undefined if `given` breaks the rule. */
  parse(given: unknown): Value | undefined;
  /** A wrong value is not repeated in the error. */
  readonly secret?: boolean;
}

export function whole(min: number, max = 2 ** 31 - 1): Kind<number> {
  return {
    rule: `a whole number from ${min} to ${max}`,
    parse(given) {
      const value = typeof given === 'string' && /^\d+$/.test(given) ? Number(given) : given;
      return typeof value === 'number' && Number.isInteger(value) && value >= min && value <= max ? value : undefined;
    },
  };
}

export function text(rule: string, holds: (value: string) => boolean): Kind<string> {
  return { rule, parse: (given) => (typeof given === 'string' && holds(given) ? given : undefined) };
}

export function oneOf<Value extends string>(values: readonly Value[]): Kind<Value> {
  return { rule: `one of ${values.join(', ')}`, parse: (given) => values.find((value) => value === given) };
}

export const flag: Kind<boolean> = {
  rule: 'true or false',
  parse: (given) => [true, false].find((value) => String(value) === String(given)),
};

export function listOf(kind: Kind<string>): Kind<readonly [string, ...string[]]> {
  return {
    rule: `${kind.rule}, or several with commas between them`,
    parse(given) {
      const entries: unknown = typeof given === 'string' ? given.split(',').map((entry) => entry.trim()) : given;
      if (!Array.isArray(entries) || entries.some((entry) => kind.parse(entry) === undefined)) return undefined;
      const [first, ...rest] = new Set<string>(entries);
      return first === undefined ? undefined : [first, ...rest];
    },
  };
}

export const topicName = text(
  `a topic name (${TOPIC_NAME_RULE}) that does not end in .parked`,
  (name) => isTopicName(name) && !isParkingTopic(name),
);

const UNPREFIXED: Readonly<Record<string, string>> = {
  brokers: 'KAFKA_BROKERS',
  redisUrl: 'REDIS_URL',
  databaseUrl: 'DATABASE_URL',
  schemaRegistryUrl: 'SCHEMA_REGISTRY_URL',
};

export function variableOf(option: string): string {
  return UNPREFIXED[option] ?? `BEHEST_${option.replace(/[A-Z]/g, '_$&').toUpperCase()}`;
}

/** The option if it is given, else its variable if that is not empty. A wrong value throws, by name. */
export function readSetting<Options, Value>(
  options: Options,
  name: keyof Options & string,
  kind: Kind<Value>,
): Value | undefined {
  const inCode = options[name] !== undefined;
  const given = inCode ? options[name] : process.env[variableOf(name)]?.trim() || undefined;
  if (given === undefined) return undefined;
  const value = kind.parse(given);
  if (value !== undefined) return value;
  const shown = kind.secret || String(given).includes('@') ? '' : `, but is ${quote(given)}`;
  throw new TypeError(`${inCode ? `the option ${name}` : variableOf(name)} must be ${kind.rule}${shown}`);
}
