const MINUTE = 60_000;

/** What a test or a demo may want to change. */
export interface Settings {
  /** The services are `<domain>.orders` and `<domain>.stock`. */
  readonly domain: string;
  /** `startShop` sets it to its mock's. */
  readonly gatewayUrl: string;
  readonly remindAfterMs: number;
  readonly payWithinMs: number;
  readonly closingCron: string;
}

export const usualSettings: Settings = {
  domain: process.env.SHOP_DOMAIN ?? 'shop',
  gatewayUrl: process.env.GATEWAY_URL ?? '',
  remindAfterMs: 10 * MINUTE,
  payWithinMs: 15 * MINUTE,
  closingCron: '0 3 * * *',
};
