import type { ComponentChildren, JSX } from 'preact';
import type { Finding } from '../../../operations/doctor/finding.js';
import type { ServiceStatus } from '../../../operations/status.js';
import { linkTo } from '../address.js';
import { counted, duration, listed, sentence, sum, visible, whole } from '../format.js';
import { Failure, Notice } from '../parts/feedback.js';
import { Page, Section } from '../parts/page.js';
import { Table } from '../parts/table.js';
import { Verbatim } from '../parts/text.js';
import { useService } from '../service.js';
import { type Asked, useQuery } from '../use-call.js';
import { Checks } from './checks.js';
import { Holds } from './holds.js';
import { Traffic } from './traffic.js';

const STATUS_EVERY_MS = 3000;

/** It says "Healthy" only when every server has answered. */
function Verdict({ status, findings }: { status: Asked<ServiceStatus>; findings: readonly Finding[] }): JSX.Element {
  const { servers } = useService();
  if (status.error) return <Failure of={status} />;
  const away = servers?.filter(({ state }) => state === 'away') ?? [];
  const failed = findings.filter(({ level }) => level === 'fail').length;
  const problems = [
    ...new Set(status.data?.problems.filter((problem) => !away.some((server) => server.problem === problem))),
    ...(failed > 0 && away.length === 0 ? [`${counted(failed, 'check')} failed: see the doctor's findings below`] : []),
  ];
  if (problems.length > 0) {
    return (
      <Notice tone="bad" title={counted(problems.length, 'problem')}>
        <ul class="problems">
          {problems.map((problem) => (
            <li key={problem}>{visible(sentence(problem))}</li>
          ))}
        </ul>
      </Notice>
    );
  }
  if (away.length > 0) {
    const names = listed(away.map(({ name }) => name));
    return <Notice tone="warn" title="Partly unknown">{`What ${names} would tell is left out below.`}</Notice>;
  }
  if (status.phase !== 'done' || !status.data) {
    return (
      <Notice tone="plain" title="Checking…">
        The servers are being asked.
      </Notice>
    );
  }
  const paused = status.data.pauses.map(({ request }) => request);
  return (
    <Notice tone="good" title="Healthy">
      Workers are reading every partition, and nothing is unavailable.
      {paused.length > 0 && ` ${listed(paused)} ${paused.length === 1 ? 'is' : 'are'} paused.`}
    </Notice>
  );
}

function Figure(props: {
  title: string;
  value: string | undefined;
  to?: string;
  children?: ComponentChildren;
}): JSX.Element {
  return (
    <div>
      <dt>{props.to ? <a href={linkTo(props.to)}>{props.title}</a> : props.title}</dt>
      <dd class="value">{props.value ?? <span class="faint">–</span>}</dd>
      <dd class="faint">{props.value === undefined ? 'not known' : props.children}</dd>
    </div>
  );
}

function Figures({ of }: { of: ServiceStatus | undefined }): JSX.Element {
  const known = (count: number | null | undefined): string | undefined =>
    typeof count === 'number' ? whole(count) : undefined;
  const partitions = of?.partitions ?? [];
  const hasOffsets = partitions.length > 0;
  const [oldest] = partitions
    .filter(({ waiting_ms }) => waiting_ms !== null)
    .sort((one, other) => (other.waiting_ms ?? 0) - (one.waiting_ms ?? 0));
  return (
    <dl class="card figures">
      <Figure title="Workers" value={of?.state ? whole(of.members.length) : undefined}>
        {of?.state === 'Stable' || of?.members.length === 0
          ? `for ${counted(partitions.length, 'partition')}`
          : 'rebalancing'}
      </Figure>
      <Figure title="Lag" value={hasOffsets ? known(of?.lag) : undefined}>
        not yet handled
      </Figure>
      <Figure
        title="Oldest waiting"
        value={oldest ? duration(oldest.waiting_ms ?? 0) : hasOffsets ? 'None' : undefined}
      >
        {oldest ? `on partition ${oldest.partition}` : 'all caught up'}
      </Figure>
      <Figure title="Parked" to="parked" value={known(of?.parked.count)}>
        {whole(of?.parked.due ?? 0)} due
      </Figure>
      <Figure title="Dead letters" to="failures" value={known(of?.dead_letters)}>
        mended or not
      </Figure>
    </dl>
  );
}

function Workers({ of: { members, partitions, state } }: { of: ServiceStatus }): JSX.Element {
  if (members.length === 0)
    return <p class="card note">{state ? 'No worker is running.' : 'Kafka has not told who the workers are.'}</p>;
  const lagOf = (id: string): number => sum(partitions.map(({ member, lag }) => (member === id ? (lag ?? 0) : 0)));
  return (
    <Table
      label="Workers"
      rows={members}
      keyOf={({ id }) => id}
      columns={[
        {
          title: 'Worker',
          kind: 'main',
          cell: ({ host, id }) => (
            <>
              <strong>{host.replace(/^\//, '')}</strong>
              <small class="one-line" title={id}>
                <Verbatim text={id} mono />
              </small>
            </>
          ),
        },
        { title: 'Partitions', kind: 'number', cell: (member) => whole(member.partitions) },
        { title: 'Lag', kind: 'number', cell: ({ id }) => whole(lagOf(id)) },
      ]}
    />
  );
}

export function Overview(): JSX.Element {
  const status = useQuery('status', {}, STATUS_EVERY_MS);
  const doctor = useQuery('doctor', {});
  const { outages = [], pauses = [] } = status.data ?? {};
  return (
    <Page title="Overview">
      <Verdict status={status} findings={doctor.data ?? []} />
      <Figures of={status.data} />
      <Traffic />
      {outages.length + pauses.length > 0 && (
        <Section title="Outages and pauses">
          <Holds outages={outages} pauses={pauses} />
        </Section>
      )}
      {status.data && (
        <Section title="Workers">
          <Workers of={status.data} />
        </Section>
      )}
      <Checks doctor={doctor} />
    </Page>
  );
}
