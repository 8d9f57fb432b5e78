import type { Bytes } from './port.js';

const MULTIPLIER = 0x5bd1e995;
const SEED = 0x9747b28c;

function murmur2(bytes: Buffer): number {
  const rest = bytes.length & 3;
  const words = bytes.length - rest;
  let hash = SEED ^ bytes.length;
  for (let at = 0; at < words; at += 4) {
    const word = Math.imul(bytes.readInt32LE(at), MULTIPLIER);
    hash = Math.imul(hash, MULTIPLIER) ^ Math.imul(word ^ (word >>> 24), MULTIPLIER);
  }
  if (rest > 0) hash = Math.imul(hash ^ bytes.readUIntLE(words, rest), MULTIPLIER);
  hash = Math.imul(hash ^ (hash >>> 13), MULTIPLIER);
  return hash ^ (hash >>> 15);
}

/** The partition that the Java client chooses for a key. kafkajs's version computes with bigints and is slow. */
export function partitionOf(key: Bytes, partitions: number): number {
  if (partitions === 1) return 0;
  return (murmur2(typeof key === 'string' ? Buffer.from(key) : key) & 0x7fffffff) % partitions;
}
