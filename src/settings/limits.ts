/** What a worker accepts. Past a limit, the command is refused with 413 and the limit's name. */
export interface Limits {
  /** The most bytes that a command may have, decompressed. A larger one gets 413. Default: 1 MiB. */
  readonly maxCommandBytes: number;
  /**
   * The most bytes that a handler's result may have as JSON. A larger one gets 413, after the handler has run. Default:
   * 1 MiB.
   */
  readonly maxResultBytes: number;
  /** The most levels of nesting that a command may have, counting its envelope. A deeper one gets 413. Default: 64. */
  readonly maxDepth: number;
  /** The most headers that a Kafka record may have. One with more gets 413. Default: 256. */
  readonly maxHeaders: number;
  /** The most unique values that one command may claim. One that claims more gets 413. Default: 100. */
  readonly maxClaims: number;
  /** The most errors that one reply lists. The rest are left out. Default: 100. */
  readonly maxErrors: number;
}

export const MIB = 1024 * 1024;

export const DEFAULT_LIMITS: Limits = {
  maxCommandBytes: MIB,
  maxResultBytes: MIB,
  maxDepth: 64,
  maxHeaders: 256,
  maxClaims: 100,
  maxErrors: 100,
};
