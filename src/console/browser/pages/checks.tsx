import type { JSX } from 'preact';
import type { Finding } from '../../../operations/doctor/finding.js';
import { counted, sentence, visible } from '../format.js';
import { LoadState, TONE_ICONS } from '../parts/feedback.js';
import { Icon } from '../parts/icon.js';
import { Section } from '../parts/page.js';
import type { Asked } from '../use-call.js';

const LEVELS = {
  fail: { tone: 'bad', word: 'Failed' },
  warn: { tone: 'warn', word: 'Warning' },
  ok: { tone: 'good', word: 'Passed' },
} as const;

/** What was found alike on several topics is said once. */
function merged(findings: readonly Finding[]): Finding[] {
  const alike = new Map<string, Finding>();
  for (const finding of findings) {
    const key = JSON.stringify([finding.check, finding.found, finding.remedy]);
    const earlier = alike.get(key);
    alike.set(key, earlier ? { ...earlier, subject: `${earlier.subject}, ${finding.subject}` } : finding);
  }
  return [...alike.values()];
}

function Findings({ of }: { of: readonly Finding[] }): JSX.Element {
  return (
    <ul class="findings">
      {merged(of).map(({ check, subject, level, found, remedy }) => (
        <li key={`${subject} ${check}`} class={LEVELS[level].tone}>
          <Icon name={TONE_ICONS[LEVELS[level].tone]} />
          <div class="finding">
            <p>
              <span class="unseen">{LEVELS[level].word}: </span>
              <strong>{check}</strong>: {visible(found)}
              <small>{subject}</small>
            </p>
            {remedy && <p class="remedy">{sentence(remedy)}</p>}
          </div>
        </li>
      ))}
    </ul>
  );
}

/** What `behest doctor` finds. The checks that passed are folded away. */
export function Checks({ doctor }: { doctor: Asked<readonly Finding[]> }): JSX.Element {
  const at = (level: Finding['level']): Finding[] => doctor.data?.filter((one) => one.level === level) ?? [];
  const isRunning = doctor.phase === 'running';
  const again = (
    <button type="button" class="small" onClick={doctor.again}>
      {isRunning ? 'Checking…' : 'Check again'}
    </button>
  );
  return (
    <Section title="Doctor's findings" actions={again}>
      <LoadState of={doctor} />
      {doctor.data && (
        <div class="card">
          <Findings of={[...at('fail'), ...at('warn')]} />
          {doctor.data.length === 0 && <p class="note">{isRunning ? 'Checking…' : 'There is no server to check.'}</p>}
          {at('ok').length > 0 && (
            <details class="passed">
              <summary>{counted(at('ok').length, 'check')} passed</summary>
              <Findings of={at('ok')} />
            </details>
          )}
        </div>
      )}
    </Section>
  );
}
