#!/usr/bin/env node
import { messageOf } from '../protocol/text.js';
import { EXIT } from './exit-codes.js';
import { complain, flush } from './output/print.js';
import { declareProgram } from './program.js';

try {
  await declareProgram().parseAsync();
} catch (error) {
  complain(messageOf(error));
  process.exitCode = EXIT.error;
}
await flush();
// A service's module may have left timers or connections open.
process.exit();
