import { hash } from 'node:crypto';
import { posix } from 'node:path';
import { Command } from 'ioredis';
import { embeddedText } from '../../embedded/text.js';

export interface Script {
  readonly source: string;
  readonly sha: string;
  /** The sockets on which it has been sent whole. No `SCRIPT LOAD` is needed, which proxies refuse. */
  readonly loadedOn: WeakSet<object>;
}

function script(...files: string[]): Script {
  const source = files.map((file) => embeddedText(posix.join('ledger/redis', `${file}.lua`))).join('\n');
  return { source, sha: hash('sha1', source), loadedOn: new WeakSet() };
}

/**
 * All reads and writes go through these. Each declares every key that it touches, is safe to repeat after a lost answer,
 * and is sent again when Redis has forgotten it.
 *
 * A batch reads its strings with one MGET, and writes its locks and values with one MSET and one DEL. Beyond those, an id
 * costs 2 calls inside Redis. A unique value adds 2, or 4 if it has an owner. The keys of another worker's hold and of an
 * owner's old values cannot be known in advance, so `claims` names them and is called again. Changing an owner's value
 * therefore takes one more round trip than claiming its first.
 */
export const SCRIPTS = {
  swap: script('strings', 'swap'),
  claims: script('strings', 'claims/batch', 'claims/values', 'claims/take', 'claims/finish', 'claims/run'),
  beat: script('beat'),
  mark: script('mark'),
  sortedSet: script('sorted-set'),
  time: script('time'),
  rights: script('rights'),
};

const headerOf = (size: number): string => `\r\n$${size}\r\n`;
const HEADERS = Array.from({ length: 256 }, (_, size) => headerOf(size));

/** A command as Redis reads it, given each text's size in bytes. */
function framed(texts: readonly string[], sizeOf: (text: string) => number): string {
  const parts = [`*${texts.length}`];
  for (const text of texts) {
    const size = sizeOf(text);
    parts.push(HEADERS[size] ?? headerOf(size), text);
  }
  parts.push('\r\n');
  return parts.join('');
}

/** A command that goes to the server that has `key`, and tells which connection it took. */
export class RoutedCommand extends Command {
  readonly key: string;
  socket: object | undefined;

  constructor(key: string, name: string, args: (string | number)[] = []) {
    super(name, args, { replyEncoding: 'utf8' });
    this.key = key;
  }

  override getSlot(): number {
    return new Command('get', [this.key]).getSlot();
  }

  override toWritable(socket: object): string | Buffer {
    this.socket = socket;
    return super.toWritable(socket);
  }
}

/** It writes its own bytes, since ioredis copies and measures each argument several times, and a batch has thousands. */
export class ScriptCall extends RoutedCommand {
  readonly #script: Script;
  readonly #keys: readonly string[];
  readonly #args: readonly string[];

  /** `keys` must have every key that the script touches, and at least one. */
  constructor(script: Script, keys: readonly string[], args: readonly string[]) {
    super(keys[0] ?? '', 'eval', [script.sha, 0]);
    this.#script = script;
    this.#keys = keys;
    this.#args = args;
  }

  override toWritable(socket: object): string | Buffer {
    const { source, sha, loadedOn } = this.#script;
    const head = loadedOn.has(socket) ? ['evalsha', sha] : ['eval', source];
    const texts = head.concat(String(this.#keys.length), this.#keys, this.#args);
    this.socket = socket;
    loadedOn.add(socket);
    // Most calls are all ASCII, which is measured once and copied as it is.
    const ascii = framed(texts, (text) => text.length);
    return Buffer.byteLength(ascii) === ascii.length ? Buffer.from(ascii, 'latin1') : framed(texts, Buffer.byteLength);
  }
}
