import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { decodeText } from '../../codec/json/text.js';
import { messageOf, quote } from '../../protocol/text.js';
import { type Entry, lineAt, splitObjects } from './split-objects.js';

export interface Input {
  readonly bytes: Buffer;
  /** For messages. */
  readonly name: string;
}

async function readBytes(path: string): Promise<Buffer> {
  try {
    return await readFile(path);
  } catch (error) {
    if (/^\s*[{[]/.test(path)) throw new Error(`${quote(path)} is JSON, where the name of a file belongs`);
    const missing = (error as NodeJS.ErrnoException).code === 'ENOENT';
    throw new Error(missing ? `there is no file ${path}` : `${path} cannot be read: ${messageOf(error)}`);
  }
}

function textOf(bytes: Buffer, name: string): string {
  try {
    return decodeText(bytes);
  } catch (error) {
    const lossy = bytes.toString();
    const bad = lossy.indexOf('\ufffd');
    const place = bad > 0 ? `${name}, line ${lineAt(lossy, bad)}` : name;
    throw new Error(`${place}: ${messageOf(error)}. Save it as UTF-8`);
  }
}

/** A file, or standard input for `-` or no file. */
export async function readInput(file: string | undefined): Promise<Input> {
  if (file === undefined || file === '-') return { bytes: await buffer(process.stdin), name: 'standard input' };
  return { bytes: await readBytes(file), name: file };
}

/** Every JSON object in the input. One fault fails the whole of it. */
export function objectsIn({ bytes, name }: Input): Entry[] {
  const entries = splitObjects(textOf(bytes, name), name);
  if (entries.length === 0) throw new Error(`${name} holds no JSON object`);
  return entries;
}

export async function readObjects(file: string | undefined): Promise<Entry[]> {
  return objectsIn(await readInput(file));
}
