/** The most that the bank accepts. */
const PLACES = 30;

/** A decimal as a whole number of its smallest unit. The bank's library for decimals is not used to check the bank. */
export function unitsOf(text: string | undefined): bigint {
  const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d+))?$/.exec(text ?? '') ?? [];
  if (whole === undefined || fraction.length > PLACES)
    throw new Error(`${text} is not a decimal of up to ${PLACES} places.`);
  return BigInt(whole + fraction.padEnd(PLACES, '0'));
}

export function decimalOf(units: bigint): string {
  const digits = String(units < 0n ? -units : units).padStart(PLACES + 1, '0');
  return `${units < 0n ? '-' : ''}${digits.slice(0, -PLACES)}.${digits.slice(-PLACES)}`.replace(/\.?0*$/, '');
}
