import { readFileSync } from 'node:fs';
import { defineService } from 'behest';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { CLIENT_OPTIONS } from '../../src/client/options.js';
import { variableOf } from '../../src/settings/read.js';
import { readWorkerSettings, WORKER_OPTIONS } from '../../src/settings/worker.js';
import { withoutVariables } from './variables.js';

const page = (name) => readFileSync(new URL(`../../docs/reference/${name}`, import.meta.url), 'utf8');

/** The rows of the tables whose columns start with Option, Variable and Default. */
const rows = Array.from(
  page('configuration.md').matchAll(/^\| `(\w+)` \| (?:`(\w+)`)? ?\| (?:`([^`]+)`)?[^|]*\|/gm),
  ([, option, variable, fallback]) => ({ option, variable, fallback }),
);

beforeEach(withoutVariables);
afterEach(() => void vi.unstubAllEnvs());

test('configuration.md lists each option of a worker once, and no other', () => {
  expect(rows.map(({ option }) => option).sort()).toEqual(WORKER_OPTIONS.toSorted());
});

test.each(rows.filter(({ option }) => !['log', 'backend', 'dispatchDefaults', 'kafkaOauthToken'].includes(option)))(
  'configuration.md gives the variable and the default of $option',
  ({ option, variable, fallback = '' }) => {
    const { identity } = defineService({ identity: { domain: 'shop', context: 'orders' }, handlers: [] });
    const settings = readWorkerSettings(identity, {});
    const actual = { ...settings, topic: settings.topics, logLevel: settings.log.level }[option] ?? '';
    expect(variable).toBe(variableOf(option));
    expect(fallback.replace(/<namespace>|<domain>\.<context>/, 'shop.orders')).toBe(String(actual));
  },
);

test.each(CLIENT_OPTIONS)('client.md names the option %s', (option) => {
  expect(page('client.md')).toContain(`\`${option}\``);
});
