import type { Guard } from './records.js';

/** What the ledger knows of one delivery of a command. */
export interface Entry {
  /** Of the tenant and the id. */
  readonly idDigest: string;
  /** Empty in a service without tenants. */
  readonly tenant: string;
  readonly fingerprint: string;
  readonly guard: Guard | undefined;
  /** The principal as JSON. */
  readonly sender: string | undefined;
  /** How long its outcome is remembered. */
  readonly lifeMs: number;
  /** Its outcome commits in PostgreSQL, which decides; Redis has a copy. */
  readonly durable: boolean;
}
