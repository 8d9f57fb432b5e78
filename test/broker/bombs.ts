// For each codec, a valid stream that expands to hundreds of megabytes or more.
import { gzipSync } from 'node:zlib';

const hex = (text: string): Buffer => Buffer.from(text.replaceAll(' ', ''), 'hex');
const repeat = (bytes: Buffer, times: number): Buffer => Buffer.alloc(bytes.length * times, bytes);

function withLength(block: Buffer, order: 'BE' | 'LE'): Buffer {
  const length = Buffer.alloc(4);
  length[`writeUInt32${order}`](block.length);
  return Buffer.concat([length, block]);
}

/** Members of a mebibyte of zeros each: 800 MiB. */
export const gzipBomb = (): Buffer => repeat(gzipSync(Buffer.alloc(2 ** 20)), 800);

/** In the Java client's framing, blocks of one byte and 1,024 copies of 64: 330 MB. Snappy cannot do better than 21 to 1. */
export function snappyBomb(): Buffer {
  const block = Buffer.concat([hex('818004 0000'), repeat(hex('fe0100'), 1024)]);
  return Buffer.concat([hex('82534e4150505900 00000001 00000001'), repeat(withLength(block, 'BE'), 5000)]);
}

/** A bare block that only claims to hold 2 GiB. */
export const snappyClaim = (): Buffer => hex('ffffffff07 0000');

/** Blocks of one byte and one match of nearly 4 MiB: 800 MB. */
export function lz4Bomb(): Buffer {
  const block = Buffer.concat([hex('1f00 0100'), Buffer.alloc(16_000, 0xff), hex('00 50 0000000000')]);
  return Buffer.concat([hex('04224d18 6070 73'), repeat(withLength(block, 'LE'), 200), hex('00000000')]);
}

/** A frame that declares a window of 1 GiB, with `blocks` runs of 128 KiB. */
export function zstdBomb(blocks: number): Buffer {
  return Buffer.concat([hex('28b52ffd 00 a0'), repeat(hex('020010 00'), blocks - 1), hex('030010 00')]);
}
