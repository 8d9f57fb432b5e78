import type { JSX } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { linkTo, type Params } from '../address.js';
import { counted } from '../format.js';
import { Empty, Problems, SearchState } from '../parts/feedback.js';
import { Page, Section } from '../parts/page.js';
import { PeriodSelect, useSince } from '../parts/period.js';
import { useService } from '../service.js';
import { useQuery } from '../use-call.js';
import { Timeline } from './timeline.js';

function SearchForm({ params, onSame }: { params: Params; onSame(): void }): JSX.Element {
  const { has_tenants } = useService();
  const field = useRef<HTMLInputElement>(null);
  const [form, setForm] = useState({
    by: params.key && !params.id ? 'key' : 'id',
    text: params.id ?? params.key ?? '',
    tenant: params.tenant ?? '',
    period: params.period ?? '',
  });
  const set = (changed: Partial<typeof form>): void => setForm((old) => ({ ...old, ...changed }));
  useLayoutEffect(() => void (form.text || field.current?.focus()), []);
  const submit = (event: Event): void => {
    event.preventDefault();
    // A key is compared byte for byte, so its spaces count.
    const text = form.by === 'id' ? form.text.trim() : form.text;
    const link = linkTo('commands', { [form.by]: text, tenant: form.tenant.trim(), period: form.period });
    if (link === location.hash) onSame();
    else location.hash = link;
  };
  return (
    <search>
      <form class="finder" onSubmit={submit}>
        <select aria-label="Find by" value={form.by} onChange={({ currentTarget }) => set({ by: currentTarget.value })}>
          <option value="id">Id or correlation id</option>
          <option value="key">Record key</option>
        </select>
        <input
          ref={field}
          class="wide"
          required
          spellcheck={false}
          autocapitalize="off"
          aria-label={form.by === 'id' ? 'Id or correlation id' : 'Record key'}
          value={form.text}
          onInput={({ currentTarget }) => set({ text: currentTarget.value })}
        />
        {has_tenants && (
          <input
            aria-label="Tenant"
            placeholder="Any tenant"
            value={form.tenant}
            onInput={({ currentTarget }) => set({ tenant: currentTarget.value })}
          />
        )}
        <PeriodSelect period={form.period} onChange={(period) => set({ period })} />
        <button type="submit" class="primary">
          Find
        </button>
      </form>
    </search>
  );
}

export function Commands({ params }: { params: Params }): JSX.Element {
  const { id, key, tenant, period } = params;
  const since = useSince(period);
  const sought = id ? { id } : key ? { key } : undefined;
  const found = useQuery('commands', sought && { ...sought, tenant, since });
  const { commands = [], events = [], problems = [], limited } = found.data ?? {};
  const isEmpty = commands.length + events.length === 0;
  return (
    <Page title="Commands" about="What became of a command, and all that it caused.">
      <SearchForm key={linkTo('', params)} params={params} onSame={found.again} />
      {sought ? (
        <SearchState of={found} />
      ) : (
        <Empty icon="search" title="Find a command">
          An id shows one command with its attempts, events, follow-ups and reply. A correlation id shows the whole
          conversation, and a record key every command that has it. Press <kbd>/</kbd> on any page to come here.
        </Empty>
      )}
      <Problems of={limited ? [...problems, 'there is more than is shown: choose a shorter period'] : problems} />
      {found.data && !isEmpty && (
        <Section
          title="Timeline"
          about={`${counted(commands.length, 'command')} and ${counted(events.length, 'event')}`}
        >
          <Timeline of={found.data} />
        </Section>
      )}
      {found.phase === 'done' && isEmpty && (
        <Empty icon="search" title="Nothing was found">
          No command has that {id ? 'id or correlation id' : 'record key'}
          {since && ' in this period'}. It may be older than what the servers keep, or have gone to another service.
        </Empty>
      )}
    </Page>
  );
}
