export { BehestClient } from './client.js';
export { Handle, type InputOf } from './handle.js';
export { BehestModule } from './module.js';
export type { BehestOptions } from './options.js';
export { BehestWorker } from './worker.js';
