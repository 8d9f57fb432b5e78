import { subscribe } from 'node:diagnostics_channel';
import type { Verdict } from '../../../../pipeline/verdict.js';
import { errorsOf, succeeded } from '../../../../protocol/outcome.js';
import { lifecycles } from '../../../../telemetry/lifecycle.js';
import { report } from '../report.js';

interface Dispatched {
  readonly request: string;
  readonly commandId: string | undefined;
  readonly durationMs: number;
}

/** The clock of outcomes counts whole milliseconds. */
const ROUNDING_MS = 2;

/** Prints a line for each command that is answered, whether it came by HTTP, from a topic or from a subscription. */
export function reportCommands(json: boolean): void {
  const onEnded = (event: unknown): void => {
    const { request, commandId: id, durationMs } = event as Dispatched;
    const verdict = lifecycles.dispatch.resultOf(event as Dispatched) as Verdict | undefined;
    if (!verdict) return;
    const { outcome, attempts } = verdict;
    const duplicate = outcome.time < Date.now() - durationMs - ROUNDING_MS;
    const errors = succeeded(outcome) ? [] : errorsOf(outcome);
    report(
      {
        event: 'command',
        request,
        id,
        status: outcome.status,
        ms: Math.round(durationMs),
        attempts,
        duplicate,
        errors,
      },
      json,
    );
  };
  for (const end of ['stop', 'error']) subscribe(`behest:dispatch:${end}`, onEnded);
}
