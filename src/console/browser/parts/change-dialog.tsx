// Every change goes through this dialog: what it would do, the operator's consent, its progress, and what it did.
import type { JSX } from 'preact';
import { useEffect, useLayoutEffect, useRef, useState } from 'preact/hooks';
import type { ChangeReport, Tally } from '../../api.js';
import { counted, sentence, sum, visible } from '../format.js';
import { useStore } from '../store.js';
import { type Asked, refreshAll, useCall } from '../use-call.js';
import { type Change, proposed } from './change.js';
import { ACTION_WORDS, CHANGE_WORDS, PERMISSIONS } from './change-words.js';
import { Failure, Notice, ProgressBar, TONE_ICONS } from './feedback.js';
import { Icon } from './icon.js';
import { Verbatim } from './text.js';

const isDone = ({ action }: Tally): boolean => action !== 'skip' && action !== 'refuse';
const countDone = (report: ChangeReport | undefined): number =>
  sum(report?.tallies.filter(isDone).map(({ count }) => count) ?? []);

function Tallies({ of, noun, tense }: { of: ChangeReport; noun: string; tense: 'would' | 'did' }): JSX.Element {
  return (
    <ul class="tallies">
      {of.tallies
        .toSorted((one, other) => Number(isDone(other)) - Number(isDone(one)))
        .map(({ action, why, detail, count, examples }) => {
          const { tone, ...words } = ACTION_WORDS[action];
          const reason = PERMISSIONS.find((permission) => permission.why === why)?.detail ?? detail;
          return (
            <li key={`${action} ${why}`} class={tone}>
              <Icon name={TONE_ICONS[tone]} />
              <div>
                <strong>{counted(count, noun)}</strong> {words[tense]}
                {reason && <p>{visible(sentence(reason))}</p>}
                {examples.length > 0 && (
                  <p class="examples">
                    <Verbatim text={examples.join(', ') + (count > examples.length ? ', …' : '')} mono />
                  </p>
                )}
              </div>
            </li>
          );
        })}
    </ul>
  );
}

function Ending({ run }: { run: Asked<ChangeReport> }): JSX.Element | null {
  if (run.phase === 'running') return null;
  if (run.phase === 'done') {
    const refused = run.data?.tallies.some(({ action }) => action === 'refuse');
    return <Notice tone={refused ? 'warn' : 'good'} title={refused ? 'Done, except for what was refused' : 'Done'} />;
  }
  return (
    <Notice tone={run.error ? 'bad' : 'plain'} title={run.error ? 'It did not finish' : 'Stopped'}>
      {run.error && visible(sentence(run.error))} What was done stays done, and may be more than is counted here. It is
      safe to start again.
    </Notice>
  );
}

function OpenDialog({ change }: { change: Change }): JSX.Element {
  const { title, effect, verb, noun, final } = CHANGE_WORDS[change.name];
  const dialog = useRef<HTMLDialogElement>(null);
  const dismiss = useRef<HTMLButtonElement>(null);
  const [allowed, setAllowed] = useState<Readonly<Record<string, boolean>>>({});
  const [reason, setReason] = useState('');
  const [agreed, setAgreed] = useState<object>();
  const input = { ...change.input, ...allowed };
  const preview = useCall<ChangeReport>(`${change.name}/preview`, input);
  const run = useCall<ChangeReport>(`${change.name}/run`, agreed);
  const isRunning = agreed !== undefined && run.phase === 'running';
  const shown = agreed ? run : preview;
  const count = preview.phase === 'done' ? countDone(preview.data) : 0;

  useLayoutEffect(() => dialog.current?.showModal(), []);
  // The button that does no harm has the focus, so that a stray Enter changes nothing.
  useLayoutEffect(() => dismiss.current?.focus(), [agreed]);
  useEffect(() => {
    if (!isRunning) return;
    // Leaving the page would stop the run.
    const warn = (event: Event): void => event.preventDefault();
    addEventListener('beforeunload', warn);
    return () => removeEventListener('beforeunload', warn);
  }, [isRunning]);

  const onClose = (): void => {
    proposed.set(undefined);
    if (agreed) refreshAll();
  };
  const agree = (event: Event): void => {
    event.preventDefault();
    if (count > 0 && !agreed) setAgreed({ ...input, ...(reason && { reason }), scope: preview.data?.scope });
  };
  const offered = PERMISSIONS.filter(
    ({ why, field }) => field in allowed || preview.data?.tallies.some((tally) => tally.why === why),
  );

  return (
    <dialog
      ref={dialog}
      aria-labelledby="dialog-title"
      aria-describedby="dialog-effect"
      // A second Escape cannot be refused, and would stop the run without a word.
      {...(isRunning && { closedby: 'none' })}
      onClose={onClose}
      onCancel={(event) => isRunning && event.preventDefault()}
    >
      <form onSubmit={agree}>
        <div class="dialog-body">
          <div>
            <h2 id="dialog-title">{title}</h2>
            <p class="subject">
              <Verbatim text={change.subject} />
            </p>
          </div>
          <p id="dialog-effect">{effect}</p>
          {shown.phase === 'running' && (
            <ProgressBar of={shown.progress} usual={agreed ? 'Working' : 'Finding out what this would do'} />
          )}
          <div class="report" aria-live="polite" aria-busy={shown.phase === 'running'}>
            {agreed && <Ending run={run} />}
            {shown.data && <Tallies of={shown.data} noun={noun} tense={agreed ? 'did' : 'would'} />}
            {shown.phase === 'done' && shown.data?.tallies.length === 0 && (
              <Notice tone="plain">There is nothing left to do this to.</Notice>
            )}
          </div>
          {!agreed && <Failure of={preview} />}
          {!agreed &&
            offered.map(({ field, label }) => (
              <label key={field} class="choice">
                <input
                  type="checkbox"
                  checked={allowed[field] ?? false}
                  onChange={({ currentTarget }) => setAllowed({ ...allowed, [field]: currentTarget.checked })}
                />
                {label}
              </label>
            ))}
          {!agreed && change.name === 'pauseRequest' && (
            <label class="field">
              Reason, for whoever finds it paused
              <input maxLength={500} value={reason} onInput={({ currentTarget }) => setReason(currentTarget.value)} />
            </label>
          )}
        </div>
        <div class="actions">
          <button type="button" ref={dismiss} onClick={isRunning ? run.stop : () => dialog.current?.close()}>
            {isRunning ? 'Stop' : 'Close'}
          </button>
          {!agreed && (
            <button type="submit" class={final ? 'danger' : 'primary'} disabled={count === 0}>
              {noun === 'command' && count > 0 ? `${verb} ${counted(count, noun)}` : verb}
            </button>
          )}
        </div>
      </form>
    </dialog>
  );
}

export function ChangeDialog(): JSX.Element | null {
  const change = useStore(proposed);
  return change ? <OpenDialog change={change} /> : null;
}
