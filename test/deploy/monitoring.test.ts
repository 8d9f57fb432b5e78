import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { promtool } from '../../scripts/validators.js';
import { start, startBehest } from '../cli/behest.js';
import { ownNames, sendTo } from '../package/installed.js';
import { emptyFolder, INSTALL_MS, shell } from '../package/shell.js';
import { scratchDatabase } from '../support/postgres.js';
import { root } from '../types/project.js';
import { configOf } from './image.js';
import { overlay } from './overlays.js';
import { onLoopback } from './worker-env.js';

let production: Awaited<ReturnType<typeof overlay>>;
let rules: { alert: string; expr: string; annotations: { summary: string } }[];
let tool: string;
const folder = emptyFolder();

beforeAll(async () => {
  [production, tool] = await Promise.all([overlay('production'), promtool()]);
  const { spec } = production.the('PrometheusRule');
  rules = spec.groups.flatMap((group) => group.rules);
  writeFileSync(join(folder, 'rules.yaml'), stringify(spec));
}, INSTALL_MS);

test('a real worker answers every probe and health check, and has every metric and label of the alerts', async () => {
  const { container, the } = production;
  const compose = parse(readFileSync(join(root, 'docker-compose.yml'), 'utf8'));
  const image = await configOf(root);
  const env = { ...ownNames(), ...(await onLoopback()), DATABASE_URL: await scratchDatabase() };
  const checks = [image.healthCheck, compose.services.worker.healthcheck.test.slice(1)];
  const checked = () =>
    Promise.all(checks.map(async ([program, ...args]) => (await start(program, args, { env }).ended).code));
  const get = (path: string) => fetch(`http://127.0.0.1:${env.BEHEST_PORT}${path}`);

  const worker = startBehest(image.command.slice(2), { env });
  await expect.poll(() => worker.stderr).toContain('worker started');
  const opening = [
    'open_account',
    '--to',
    'bank.accounts',
    '--data',
    '{"account_number":"123-456","initial_balance":"1"}',
  ];
  expect(await sendTo(env.BEHEST_NAMESPACE, join(root, 'dist/cli/main.js'), opening)).toMatchObject({ response: 201 });

  for (const { httpGet } of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
    await expect.poll(async () => (await get(httpGet.path)).status).toBe(200);
  }
  expect((await get('/no-such-probe')).status).toBe(404);
  expect(await checked()).toEqual([0, 0]);

  const [endpoint] = the('PodMonitor').spec.podMetricsEndpoints;
  expect(endpoint.port).toBe(container.ports[0].name);
  await expect.poll(async () => unknownTo(await (await get(endpoint.path)).text())).toEqual([]);

  worker.child.kill('SIGTERM');
  await worker.ended;
  expect(await checked()).toEqual([1, 1]);
});

/** The metrics that an alert names and a scrape lacks, and the labels that it lacks on one of them. */
function unknownTo(scrape: string): string[] {
  return rules.flatMap(({ alert, expr, annotations }) => {
    const metrics: string[] = expr.match(/behest_\w+/g);
    const named = `${expr} ${annotations.summary}`.matchAll(/by \((.*?)\)|[{,](\w+)[=!]|\$labels\.(\w+)/g);
    // Prometheus adds `namespace`.
    const labels = [...named]
      .flatMap((found) => (found[1] ?? found[2] ?? found[3]).split(', '))
      .filter((label) => label !== 'namespace');
    return metrics.flatMap((metric) => {
      const series = scrape.split('\n').find((line) => line.startsWith(`${metric}{`));
      if (!series) return [`${alert}: ${metric}`];
      return labels.filter((label) => !new RegExp(`[{,]${label}="`).test(series)).map((label) => `${alert}: ${label}`);
    });
  });
}

describe('the alerts', () => {
  const steady = (value: number): string => `${value}+0x40`;
  const rising = (step: number): string => `0+${step}x40`;
  const bucket = (le: string): string => `behest_queue_duration_seconds_bucket{le="${le}"}`;

  const HEALTHY = {
    'behest_ready{}': steady(1),
    'behest_server_up{server="redis"}': steady(1),
    'behest_redis_data_lost{}': steady(0),
    'behest_partition_stopped{topic="t",partition="0"}': steady(0),
    'behest_partition_lag{topic="t",partition="0"}': steady(500),
    'behest_subscription_stopped{subscription="s"}': steady(0),
    'behest_subscription_paused{subscription="s"}': steady(0),
    'behest_subscription_lag{subscription="s"}': steady(10),
    'behest_commands_total{request="r",status="201"}': rising(100),
    'behest_commands_total{request="r",status="422"}': rising(100),
    'behest_commands_total{request="r",status="500"}': rising(1),
    'behest_dead_letters_total{reason="Failed"}': steady(3),
    'behest_sessions_lost_total{}': steady(1),
    'behest_parked_due_commands{request="r",reason="delayed"}': steady(100),
    'behest_parked_overdue_seconds{request="r",reason="delayed"}': steady(1),
    'behest_request_unavailable{request="r"}': steady(0),
    [bucket('5')]: rising(100),
    [bucket('10')]: rising(100),
    [bucket('+Inf')]: rising(100),
  };
  const behind = { 'behest_subscription_lag{subscription="s"}': steady(20_000) };

  /** What differs from a healthy service, and the one alert that this raises. */
  const CASES: [object, string?][] = [
    [{}],
    [{ 'behest_ready{}': '1 1 stale' }, 'BehestNoWorker'],
    [{ 'behest_server_up{server="redis"}': steady(0) }, 'BehestServerAway'],
    [{ 'behest_redis_data_lost{}': steady(1) }, 'BehestRedisDataLost'],
    [{ 'behest_partition_stopped{topic="t",partition="0"}': steady(1) }, 'BehestPartitionStopped'],
    [{ 'behest_subscription_stopped{subscription="s"}': steady(1) }, 'BehestSubscriptionStopped'],
    [{ 'behest_commands_total{request="r",status="500"}': rising(20) }, 'BehestCommandsFailing'],
    [{ 'behest_dead_letters_total{reason="Failed"}': '0+0x25 1+0x15' }, 'BehestDeadLetters'],
    [{ 'behest_partition_lag{topic="t",partition="0"}': steady(30_000) }, 'BehestBacklog'],
    [{ 'behest_parked_due_commands{request="r",reason="delayed"}': steady(30_000) }, 'BehestParkedBacklog'],
    [{ 'behest_parked_overdue_seconds{request="r",reason="delayed"}': steady(600) }, 'BehestParkedLate'],
    [{ 'behest_request_unavailable{request="r"}': steady(1) }, 'BehestRequestUnavailable'],
    [{ [bucket('5')]: rising(80) }, 'BehestCommandsWaiting'],
    [behind, 'BehestSubscriptionBehind'],
    [{ ...behind, 'behest_subscription_paused{subscription="s"}': steady(1) }],
    [{ 'behest_sessions_lost_total{}': '0+0x25 1+0x15' }, 'BehestSessionsLost'],
  ];

  test('pass promtool', () => shell(`'${tool}' check rules --lint-fatal rules.yaml`, folder));

  test('each fire on their own trouble, and on no other', async () => {
    expect(CASES.flatMap(([, alert]) => alert ?? [])).toEqual(rules.map(({ alert }) => alert));
    const common = `{namespace="n",group="${production.config.BEHEST_NAMESPACE}",`;
    const tests = CASES.map(([trouble, alert]) => ({
      name: alert ?? 'quiet',
      interval: '1m',
      input_series: Object.entries({ ...HEALTHY, ...trouble }).map(([series, values]) => ({
        series: series.replace('{', common),
        values,
      })),
      promql_expr_test: [
        {
          expr: 'count by (alertname) (ALERTS{alertstate="firing"})',
          eval_time: '30m',
          exp_samples: alert ? [{ labels: `{alertname="${alert}"}`, value: 1 }] : [],
        },
      ],
    }));
    writeFileSync(join(folder, 'cases.yaml'), stringify({ rule_files: ['rules.yaml'], tests }));
    await shell(`'${tool}' test rules cases.yaml`, folder);
  });
});
