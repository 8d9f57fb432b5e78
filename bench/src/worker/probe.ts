import { existsSync, readFileSync } from 'node:fs';
import type { Moment, Sample } from './spec.js';

let handlerCalls = 0;
let firstCall: Moment | undefined;
let onFirstCall: (() => void) | undefined;
let end: Moment | undefined;

export function cpuMicros(): number {
  const { user, system } = process.cpuUsage();
  return user + system;
}

function peakRssBytes(): number {
  // On Linux, maxRSS starts from the size of the parent at the fork. VmHWM starts anew.
  const status = existsSync('/proc/self/status') ? readFileSync('/proc/self/status', 'utf8') : '';
  return Number(/^VmHWM:\s*(\d+)/m.exec(status)?.[1] ?? process.resourceUsage().maxRSS) * 1024;
}

/** The first call opens the measured window, which leaves start-up and the group join out for every contender. */
export function noteHandlerCall(): void {
  if (handlerCalls++ > 0) return;
  onFirstCall?.();
  firstCall = { at: Date.now(), cpuMicros: cpuMicros() };
}

export function atFirstCall(action: () => void): void {
  onFirstCall = action;
}

export function noteEnd(): void {
  end = { at: Date.now(), cpuMicros: cpuMicros() };
}

export function takeSample(): Sample {
  const { heapUsed, external } = process.memoryUsage();
  return {
    at: Date.now(),
    cpuMicros: cpuMicros(),
    peakRssBytes: peakRssBytes(),
    heapBytes: heapUsed + external,
    idleMs: performance.eventLoopUtilization().idle,
    handlerCalls,
    firstCall,
    end,
  };
}
