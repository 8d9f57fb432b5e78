// The LZ4 frame and block formats. The JavaScript libraries for them check no bounds.
import type { Output } from './output.js';

const MAGIC = 0x184d2204;
const FLAG = { dictionary: 0x01, contentChecksum: 0x04, contentSize: 0x08, blockChecksum: 0x10 };
const STORED = 0x80000000;
const MIN_MATCH = 4;

function expandBlock(block: Buffer, output: Output): void {
  let at = 0;
  const lengthFrom = (nibble: number): number => {
    let length = nibble;
    for (let more = nibble === 15; more; at++) {
      length += block.readUInt8(at);
      more = block[at] === 255;
    }
    return length;
  };
  while (at < block.length) {
    const token = block.readUInt8(at++);
    const literals = lengthFrom(token >> 4);
    if (at + literals > block.length) throw new Error('an LZ4 block is cut short');
    output.append(block.subarray(at, at + literals));
    at += literals;
    if (at === block.length) return;
    const distance = block.readUInt16LE(at);
    at += 2;
    const length = lengthFrom(token & 15) + MIN_MATCH;
    if (distance === 0 || distance > output.length) throw new Error('an LZ4 block refers to bytes before its start');
    output.reserve(length);
    // A match may overlap its own output, so it is copied a byte at a time.
    const { bytes } = output;
    const end = output.length + length;
    for (let to = output.length; to < end; to++) bytes[to] = bytes[to - distance] as number;
    output.length = end;
  }
}

/** Checksums are passed over: the batch's own covers these bytes. */
export function expandLz4(input: Buffer, output: Output): void {
  for (let at = 0; at < input.length; ) {
    const flags = input.readUInt8(at + 4);
    if (input.readUInt32LE(at) !== MAGIC || flags & FLAG.dictionary) throw new Error('it is not an LZ4 frame');
    at += flags & FLAG.contentSize ? 15 : 7;
    for (let size = input.readUInt32LE(at); size !== 0; size = input.readUInt32LE(at)) {
      const block = input.subarray(at + 4, at + 4 + (size & ~STORED));
      if (size & STORED) output.append(block);
      else expandBlock(block, output);
      at += 4 + block.length + (flags & FLAG.blockChecksum ? 4 : 0);
    }
    at += flags & FLAG.contentChecksum ? 8 : 4;
  }
}
