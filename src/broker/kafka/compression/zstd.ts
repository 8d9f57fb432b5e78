import { Decompress } from 'fzstd';
import { type Output, tooLarge } from './output.js';

const MAGIC = 0xfd2fb528;
const RUN_LENGTH_BLOCK = 1;
const MAX_BLOCK_BYTES = 128 * 1024;
const COMPRESSED_BLOCK = 2;
// fzstd moves its whole window after each block, so many small blocks under a large window take very long.
const MAX_MOVED_BYTES = 2 ** 33;

interface Frame {
  readonly headerEnd: number;
  readonly end: number;
  readonly blocks: number;
  /** The most that it can expand to. */
  readonly maxBytes: number;
}

/** Finds a frame's extent from its headers alone (RFC 8878, section 3.1.1). */
function measureFrame(input: Buffer, start: number): Frame {
  if (input.readUInt32LE(start) !== MAGIC) throw new Error('it is not a zstd frame');
  const flags = input.readUInt8(start + 4);
  if (flags & 0x03) throw new Error('it needs a zstd dictionary');
  const singleSegment = (flags >> 5) & 1;
  const sizeBytes = flags >> 6 === 0 ? singleSegment : 1 << (flags >> 6);
  const headerEnd = start + 6 - singleSegment + sizeBytes;
  let at = headerEnd;
  let blocks = 0;
  let maxBytes = 0;
  for (let last = 0; !last; blocks++) {
    const header = input.readUIntLE(at, 3);
    const type = (header >> 1) & 3;
    last = header & 1;
    maxBytes += type === COMPRESSED_BLOCK ? MAX_BLOCK_BYTES : header >> 3;
    at += 3 + (type === RUN_LENGTH_BLOCK ? 1 : header >> 3);
  }
  return { headerEnd, end: at + (flags & 0x04 ? 4 : 0), blocks, maxBytes };
}

export function expandZstd(input: Buffer, output: Output): void {
  let moved = 0;
  for (let at = 0; at < input.length; ) {
    const frame = measureFrame(input, at);
    // fzstd allocates the window that a frame declares, up to 2 GiB. No match can reach further back than the
    // output is long, so the frame gets a header of ours, with a window no larger than that.
    const windowLog = Math.max(17, Math.ceil(Math.log2(Math.min(frame.maxBytes, output.maxBytes))));
    moved += frame.blocks * 2 ** windowLog;
    if (moved > MAX_MOVED_BYTES) throw tooLarge(output.maxBytes);
    const header = Buffer.from([...input.subarray(at, at + 4), input.readUInt8(at + 4) & 0x04, (windowLog - 10) << 3]);
    const stream = new Decompress((chunk) => output.append(chunk));
    stream.push(Buffer.concat([header, input.subarray(frame.headerEnd, frame.end)]), true);
    at = frame.end;
  }
}
