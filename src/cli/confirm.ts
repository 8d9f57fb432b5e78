import { createInterface } from 'node:readline';
import { printable } from '../protocol/text.js';

/** Asks the person at the terminal. Anything but a yes is a no, and so is the end of the input. */
export async function confirm(question: string): Promise<boolean> {
  if (!process.stdin.isTTY) throw new Error(`${question} There is no terminal to ask on: add --yes to go ahead`);
  process.stderr.write(`${printable(question)} Go ahead? [y/N] `);
  for await (const answer of createInterface({ input: process.stdin })) return /^y(es)?$/i.test(answer.trim());
  return false;
}
