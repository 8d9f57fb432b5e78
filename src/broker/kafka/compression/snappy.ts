import snappy from 'snappyjs';
import type { Output } from './output.js';

// The Java client writes this, two version numbers, and blocks that each follow their length. librdkafka writes one
// bare block.
const JAVA_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const JAVA_HEADER_BYTES = 16;

function expandBlock(block: Buffer, output: Output): void {
  // A block opens with its expanded length, as a varint.
  let length = 0;
  for (let at = 0; at < 5; at++) {
    const byte = block.readUInt8(at);
    length += (byte & 0x7f) * 128 ** at;
    if (byte < 0x80) break;
  }
  output.reserve(length);
  output.append(snappy.uncompress(block, length));
}

export function expandSnappy(input: Buffer, output: Output): void {
  if (!input.subarray(0, JAVA_MAGIC.length).equals(JAVA_MAGIC)) {
    expandBlock(input, output);
    return;
  }
  for (let at = JAVA_HEADER_BYTES; at < input.length; ) {
    const end = at + 4 + input.readUInt32BE(at);
    expandBlock(input.subarray(at + 4, end), output);
    at = end;
  }
}
