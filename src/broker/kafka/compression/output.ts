export function tooLarge(maxBytes: number): Error {
  return new Error(`it expands past the limit of ${maxBytes} bytes (maxBatchBytes)`);
}

/** Collects decompressed bytes, and throws before it holds more than its limit. */
export class Output {
  readonly maxBytes: number;
  bytes = Buffer.allocUnsafe(0);
  length = 0;

  constructor(maxBytes: number) {
    this.maxBytes = maxBytes;
  }

  reserve(count: number): void {
    const needed = this.length + count;
    if (needed <= this.bytes.length) return;
    if (needed > this.maxBytes) throw tooLarge(this.maxBytes);
    const larger = Buffer.allocUnsafe(Math.min(this.maxBytes, Math.max(needed, this.bytes.length * 2, 1024)));
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }

  append(chunk: Uint8Array): void {
    this.reserve(chunk.length);
    this.bytes.set(chunk, this.length);
    this.length += chunk.length;
  }
}
