import type { JSX } from 'preact';
import { useMemo } from 'preact/hooks';
import type { Inspection } from '../../../operations/inspect.js';
import { duration, exactTime } from '../format.js';
import { Icon } from '../parts/icon.js';
import { Time } from '../parts/text.js';
import { type Step, timesIn, treesOf } from './causes.js';
import { describe } from './happening.js';

interface Span {
  readonly from: number;
  readonly to: number;
}

/** Past this depth a chain goes on without more indent, or it would leave no room for words. */
const MOST_INDENTS = 8;

function Row({ step: { what, time, end }, span }: { step: Step; span: Span }): JSX.Element {
  const { icon, tone, words } = describe(what);
  const share = (ms: number): string => `${(100 * Math.max(0, ms)) / Math.max(1, span.to - span.from)}%`;
  const isTimed = !Number.isNaN(time);
  return (
    <div class={`step ${what.kind} ${tone}`}>
      <span class="mark">
        <Icon name={icon} />
      </span>
      <div class="words">{words}</div>
      <div class="track" aria-hidden="true">
        {isTimed && <span style={{ left: share(time - span.from), width: share((end ?? time) - time) }} />}
      </div>
      <span class="offset" title={isTimed ? exactTime(new Date(time).toISOString()) : undefined}>
        {isTimed && `+${duration(time - span.from)}`}
      </span>
    </div>
  );
}

function Steps({ of, span, depth }: { of: readonly Step[]; span: Span; depth: number }): JSX.Element {
  return (
    <ol class={depth > 0 && depth <= MOST_INDENTS ? 'indented' : undefined}>
      {of.map((step) => (
        <li key={step.key}>
          <Row step={step} span={span} />
          {step.steps.length > 0 && <Steps of={step.steps} span={span} depth={depth + 1} />}
        </li>
      ))}
    </ol>
  );
}

function Tree({ root }: { root: Step }): JSX.Element {
  const times = timesIn(root);
  const span = { from: Math.min(...times), to: Math.max(...times) };
  const start = times.length > 0 ? new Date(span.from).toISOString() : undefined;
  return (
    <div class="card timeline">
      {start && (
        <p class="timeline-head">
          <span>
            {exactTime(start)} · <Time at={start} />
          </span>
          <span>{duration(span.to - span.from)} in all</span>
        </p>
      )}
      <Steps of={[root]} span={span} depth={0} />
    </div>
  );
}

/** One tree for each command whose cause is not among those found. */
export function Timeline({ of }: { of: Inspection }): JSX.Element {
  const trees = useMemo(() => treesOf(of), [of]);
  return (
    <>
      {trees.map((root) => (
        <Tree key={root.key} root={root} />
      ))}
    </>
  );
}
