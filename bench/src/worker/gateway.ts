import { noteHandlerCall } from './probe.js';
import type { GatewayCall } from './spec.js';

/** What a charge's handler calls. It keeps every call, so that the measuring process can check them. */
export const gateway = {
  isUp: true,
  calls: [] as GatewayCall[],

  call(serial: number, passed: boolean): void {
    noteHandlerCall();
    this.calls.push({ serial, at: Date.now(), passed });
  },
};
