import { gunzipSync } from 'node:zlib';
import { expandLz4 } from './lz4.js';
import { Output, tooLarge } from './output.js';
import { expandSnappy } from './snappy.js';
import { expandZstd } from './zstd.js';

const NONE = 0;
const GZIP = 1;
const EXPANDERS: Record<number, (input: Buffer, output: Output) => void> = {
  2: expandSnappy,
  3: expandLz4,
  4: expandZstd,
};

function gunzip(input: Buffer, maxBytes: number): Buffer {
  try {
    return gunzipSync(input, { maxOutputLength: maxBytes });
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? tooLarge(maxBytes) : error;
  }
}

/** `codec` is the number in a batch's attributes. Stops, and throws, at `maxBytes`. */
export function decompress(codec: number, input: Buffer, maxBytes: number): Buffer {
  if (codec === NONE) return input;
  if (codec === GZIP) return gunzip(input, maxBytes);
  const expand = EXPANDERS[codec];
  if (!expand) throw new Error(`it uses the unknown compression ${codec}`);
  const output = new Output(maxBytes);
  expand(input, output);
  return output.bytes.subarray(0, output.length);
}
