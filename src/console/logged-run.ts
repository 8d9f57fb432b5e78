import type { JsonObject } from '../protocol/json-value.js';
import { messageOf } from '../protocol/text.js';
import type { Logger } from '../telemetry/log.js';
import type { ChangeReport, Tally } from './api.js';
import type { Call, Route } from './route.js';

function countsIn(report: ChangeReport | undefined): Partial<Record<Tally['action'], number>> {
  const counts: Partial<Record<Tally['action'], number>> = {};
  for (const { action, count } of report?.tallies ?? []) counts[action] = (counts[action] ?? 0) + count;
  return counts;
}

/** Logs a change before it starts, so that a crash cannot hide it, and again with what it did. */
export function loggedRun(
  change: string,
  run: Route<JsonObject, ChangeReport>,
  log: Logger,
): Route<JsonObject, ChangeReport> {
  return async (input, call) => {
    const { scope: _, ...selection } = input;
    const about = { change, selection };
    let soFar: (() => ChangeReport) | undefined;
    const partial: Call<ChangeReport>['partial'] = (report) => {
      soFar = report;
      call.partial(report);
    };
    log.info(about, 'a change was started in the console');
    try {
      const report = await run(input, { ...call, partial });
      const ending = call.signal.aborted ? 'was stopped' : 'has ended';
      log.info({ ...about, counts: countsIn(report) }, `a change in the console ${ending}`);
      return report;
    } catch (error) {
      log.error({ ...about, counts: countsIn(soFar?.()), cause: messageOf(error) }, 'a change in the console failed');
      throw error;
    }
  };
}
