import { readFileSync } from 'node:fs';
import { defineEventHandler } from 'behest';
import { beforeAll, expect, test } from 'vitest';
import { Added, adding } from '../sourcing/tally.mjs';
import { serve } from '../support/service.js';
import { type Sample, samplesIn } from './scrape.js';

const read = (path: string) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');
const dashboard = JSON.parse(read('k8s/dashboard/behest.json'));
const variables = dashboard.templating.list;
const queries: { title: string; expr: string; legendFormat?: string }[] = [
  ...dashboard.panels.flatMap(({ title, targets = [] }) => targets.map((target) => ({ title, ...target }))),
  ...variables.filter(({ type }) => type === 'query').map(({ name, query }) => ({ title: name, expr: query })),
];
const ADDED_BY_PROMETHEUS = ['instance', 'namespace'];
const all = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map((match) => match[1]);

const subscriptions = [defineEventHandler('mail', { events: [Added], run() {} })];
const app = serve('memory', { handlers: [adding()], subscriptions }, { metrics: true });
let samples: Sample[];
let types: Map<string, string>;
beforeAll(async () => {
  const text = await app.worker.metrics();
  samples = samplesIn(text);
  types = new Map([...text.matchAll(/^# TYPE (\w+) (\w+)$/gm)].map(([, name, type]) => [name, type]));
});

const labelsOf = (name: string) => Object.keys(samples.find((sample) => sample.name === name)?.labels ?? {});

test.each(queries)('$title asks for metrics and labels that a worker has', ({ expr, legendFormat = '' }) => {
  const names = all(expr, /\b(behest_\w+)/g);
  expect(names).not.toEqual([]);
  expect(samples.map(({ name }) => name)).toEqual(expect.arrayContaining(names));
  const used = [
    ...all(expr, /(\w+)[=!]~?"/g),
    ...all(expr, /by \(([^)]*)\)/g).flatMap((list) => list.split(', ')),
    ...all(expr, /^label_values\(.*, (\w+)\)$/g),
    ...all(legendFormat, /\{\{(\w+)\}\}/g),
  ];
  expect([...ADDED_BY_PROMETHEUS, ...names.flatMap(labelsOf)]).toEqual(expect.arrayContaining(used));
  // A counter means something only as a rate, and a gauge only as it is.
  expect(all(expr, /(?:rate|increase)\((\w+)/g)).toEqual(names.filter((name) => types.get(name) !== 'gauge'));
  expect(variables.map(({ name }) => name)).toEqual(expect.arrayContaining(all(expr, /\$(?!__)(\w+)/g)));
});

test('the dashboard shows every metric', () => {
  const shown = queries.flatMap(({ expr }) => all(expr, /\b(behest_\w+?)(?:_bucket)?\b/g));
  expect([...new Set(shown)].sort()).toEqual([...types.keys()].sort());
});

test('observability.md gives the type and labels of every metric, and of no other', () => {
  const rows = [...read('docs/reference/observability.md').matchAll(/^\| `(behest_\w+)` \| (\w+) \|([^|]*)\|/gm)];
  const documented = rows.map(([, name, type, labels]) => [name, type, 'group', ...all(labels, /`(\w+)`/g)].sort());
  const actual = [...types].map(([name, type]) =>
    [name, type, ...labelsOf(type === 'histogram' ? `${name}_count` : name)].sort(),
  );
  expect(documented.sort()).toEqual(actual.sort());
});
