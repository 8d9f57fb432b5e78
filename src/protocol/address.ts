/** The six parts that name a service or a sender. Most programs set only `domain` and `context`. */
export interface Address {
  /** The area of the business, such as `shop`. It is the first part of the default topic names. */
  readonly domain: string;
  /** The service or sender within the domain, such as `orders`. It is the second part of the default topic names. */
  readonly context: string;
  /** Tells apart deployments of a service that serve different purposes. Default: `common`, or in `to` any. */
  readonly purpose: string;
  /** Tells apart versions of a service that run side by side. Default: `stable`, or in `to` any. */
  readonly version: string;
  /** The zone that is served, such as `eu`. Handlers find it in `ctx.spot`. Default: `all`, or in `to` any. */
  readonly zone: string;
  /** A further division beside the zone. Handlers find it in `ctx.spot`. Default: `common`, or in `to` any. */
  readonly bucket: string;
}

/** An address of which only `domain` and `context` must be given. */
export type PartialAddress = Pick<Address, 'domain' | 'context'> & Partial<Address>;

/** Where a command takes effect. */
export type Spot = Pick<Address, 'zone' | 'bucket'>;

export const ADDRESS_PARTS = ['domain', 'context', 'purpose', 'version', 'zone', 'bucket'] as const;

const DEFAULT_PARTS = { purpose: 'common', version: 'stable', zone: 'all', bucket: 'common' };
const ANY_PARTS = { purpose: '*', version: '*', zone: '*', bucket: '*' };

function complete(name: string, given: PartialAddress, defaults: Partial<Address>): Address {
  const entries = ADDRESS_PARTS.map((part) => {
    const value: unknown = given?.[part] ?? defaults[part];
    if (typeof value !== 'string' || value === '') {
      throw new TypeError(`${name}.${part} must be text that is not empty, but is ${JSON.stringify(value)}`);
    }
    return [part, value];
  });
  return Object.fromEntries(entries) as Address;
}

/** The address of a service or a sender. `name` is the option that it came from. */
export function identityOf(name: string, given: PartialAddress): Address {
  return complete(name, given, DEFAULT_PARTS);
}

/** The address on a command: the parts left out match any service. */
export function targetOf(name: string, given: PartialAddress): Address {
  return complete(name, given, ANY_PARTS);
}

export function hasDefaultParts(identity: Address): boolean {
  return Object.entries(DEFAULT_PARTS).every(([part, value]) => identity[part as keyof Address] === value);
}

export function isAddressedTo(reactor: Address, service: Address): boolean {
  return (
    reactor.domain === service.domain &&
    reactor.context === service.context &&
    (reactor.purpose === '*' || reactor.purpose === service.purpose) &&
    (reactor.version === '*' || reactor.version === service.version) &&
    (reactor.zone === '*' || reactor.zone === service.zone) &&
    (reactor.bucket === '*' || reactor.bucket === service.bucket)
  );
}

export function sameAddress(one: Address | null, other: Address | null): boolean {
  if (!one || !other) return one === other;
  return (
    one.domain === other.domain &&
    one.context === other.context &&
    one.purpose === other.purpose &&
    one.version === other.version &&
    one.zone === other.zone &&
    one.bucket === other.bucket
  );
}

function firstNamed(reactor: string | undefined, requestor: string | undefined, service: string): string {
  if (reactor !== undefined && reactor !== '*') return reactor;
  return requestor !== undefined && requestor !== '*' ? requestor : service;
}

/** Each part is the first that is not `*` among the reactor's, the requestor's and the service's. */
export function spotOf(reactor: Address | null, requestor: Address | null, service: Address): Spot {
  return {
    zone: firstNamed(reactor?.zone, requestor?.zone, service.zone),
    bucket: firstNamed(reactor?.bucket, requestor?.bucket, service.bucket),
  };
}

export function formatAddress(address: Address): string {
  return ADDRESS_PARTS.map((part) => address[part]).join('/');
}
