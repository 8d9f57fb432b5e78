import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { validatorsFolder } from '../../scripts/validators.js';
import { emptyFolder, INSTALL_MS } from '../package/shell.js';
import { root, run } from '../types/project.js';
import { configOf } from './image.js';
import { kustomize, OVERLAYS, overlay } from './overlays.js';
import { LEAVING_MS, settingsFrom } from './worker-env.js';

const MODELS = {
  'keda.sh': '@kubernetes-models/keda',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
};

const SECRET = {
  REDIS_URL: 'rediss://behest:secret@redis.example.com',
  DATABASE_URL: 'postgres://behest:secret@postgres.example.com/bank',
  SCHEMA_REGISTRY_URL: 'https://registry.example.com',
  BEHEST_FOLLOW_UP_SECRET: 'secret',
  BEHEST_KAFKA_USERNAME: 'behest',
  BEHEST_KAFKA_PASSWORD: 'secret',
};

const built = {};
beforeAll(async () => {
  await validatorsFolder();
  for (const name of OVERLAYS) built[name] = await overlay(name);
}, INSTALL_MS);

function settingsOf({ config, container }) {
  const secrets = container.env.map(({ name, valueFrom }) => [name, SECRET[valueFrom.secretKeyRef.key]]);
  return settingsFrom({ ...config, ...Object.fromEntries(secrets) });
}

/** The models' schemas check values but let unknown fields pass, so the compiler checks the fields by their types. */
async function schemaErrors(objects): Promise<string> {
  const cwd = emptyFolder();
  symlinkSync(join(await validatorsFolder(), 'node_modules'), join(cwd, 'node_modules'));
  const program = objects.map(({ apiVersion, kind, ...rest }, at) => {
    const model = `${MODELS[apiVersion.split('/')[0]] ?? 'kubernetes-models'}/${apiVersion}/${kind}`;
    return `import { ${kind} as Model${at} } from '${model}';
      try { new Model${at}(${JSON.stringify(rest, null, 1)}).validate(); } catch (error) { console.log(String(error)); }`;
  });
  for (const name of ['check.mts', 'check.mjs']) writeFileSync(join(cwd, name), program.join('\n'));
  const flags = ['--noEmit', '--strict', '--skipLibCheck', '--module', 'nodenext'];
  const results = await Promise.all([
    run(join(root, 'node_modules/.bin/tsc'), [...flags, 'check.mts'], { cwd }),
    run(process.execPath, ['check.mjs'], { cwd }),
  ]);
  return results.map(({ stdout, stderr }) => stdout + stderr).join('');
}

test('every object fits the schema of Kubernetes, KEDA or the Prometheus operator', async () => {
  expect(await schemaErrors(OVERLAYS.flatMap((name) => built[name].all))).toBe('');
});

test('that check finds a misspelt field and a wrong value', async () => {
  const { the } = built.production;
  const misspelt = JSON.parse(JSON.stringify(the('Deployment')).replace('readOnlyRoot', 'readonlyRoot'));
  const wrong = JSON.parse(JSON.stringify(the('PrometheusRule')).replace('"5m"', '"five minutes"'));
  const errors = await schemaErrors([misspelt, wrong]);
  expect(errors).toContain('readonlyRootFilesystem');
  expect(errors).toMatch(/for must match pattern/);
});

describe.each(OVERLAYS)('in %s', (name) => {
  test('the worker takes the variables, and listens where the probes ask', () => {
    const { container, config, pod } = built[name];
    expect(settingsOf(built[name])).toMatchObject({ host: '0.0.0.0', port: container.ports[0].containerPort });
    for (const probe of [container.startupProbe, container.livenessProbe, container.readinessProbe]) {
      expect(probe.httpGet.port).toBe(container.ports[0].name);
    }
    expect(config.BEHEST_TOPIC).toBe(`${config.BEHEST_NAMESPACE}.commands`);
    expect(pod.spec.enableServiceLinks).toBe(false);
  });

  test('an outage restarts no worker, and a stopped subscription takes none out of its Service', () => {
    const { startupProbe, livenessProbe, readinessProbe } = built[name].container;
    const paths = [startupProbe, livenessProbe, readinessProbe].map(({ httpGet }) => httpGet.path);
    expect(paths).toEqual(['/healthz', '/healthz', '/readyz?for=requests']);
  });

  test('the grace period fits the hook, the stop delay and the drain', () => {
    const { pod, container } = built[name];
    const [program, seconds] = container.lifecycle.preStop.exec.command;
    const { stopDelayMs, stopTimeoutMs } = settingsOf(built[name]);
    expect([program, seconds > 0, stopDelayMs > 0]).toEqual(['sleep', true, true]);
    const neededMs = seconds * 1000 + stopDelayMs + stopTimeoutMs + LEAVING_MS;
    expect(pod.spec.terminationGracePeriodSeconds * 1000).toBeGreaterThanOrEqual(neededMs);
  });

  test("the pod is restricted, and runs as the image's user", async () => {
    const { pod, container } = built[name];
    const { uid, gid } = await configOf(root);
    expect({ ...pod.spec.securityContext, ...container.securityContext }).toEqual({
      runAsNonRoot: true,
      runAsUser: uid,
      runAsGroup: gid,
      seccompProfile: { type: 'RuntimeDefault' },
      allowPrivilegeEscalation: false,
      readOnlyRootFilesystem: true,
      capabilities: { drop: ['ALL'] },
    });
  });

  test('every selector finds the pods', () => {
    const { all, pod } = built[name];
    const selectors = all.flatMap(({ spec }) => spec?.selector?.matchLabels ?? []);
    expect(selectors.length).toBeGreaterThan(1);
    for (const selector of selectors) expect(pod.metadata.labels).toMatchObject(selector);
  });

  test('the manual names each key of the Secret', () => {
    const manual = readFileSync(join(root, 'docs/guides/deploying.md'), 'utf8');
    for (const { valueFrom } of built[name].container.env)
      expect(manual).toContain(`\`${valueFrom.secretKeyRef.key}\``);
  });
});

describe('KEDA', () => {
  const scaler = () => built.production.the('ScaledObject').spec;

  test("reads the lag of the worker's group from the earliest offset, and stops at the partition count", () => {
    const { config } = built.production;
    const { brokers, namespace, topics, partitions, concurrency } = settingsOf(built.production);
    const [{ metadata }] = scaler().triggers;
    expect(config[metadata.bootstrapServersFromEnv]).toBe(brokers.join());
    expect(config[metadata.consumerGroupFromEnv]).toBe(namespace);
    expect([config[metadata.topicFromEnv]]).toEqual(topics);
    expect(metadata).toMatchObject({ offsetResetPolicy: 'earliest', allowIdleConsumers: 'false' });
    expect(scaler().maxReplicaCount).toBe(partitions);
    expect(scaler().minReplicaCount).toBeGreaterThan(0);
    expect(Number(metadata.lagThreshold)).toBeGreaterThan(concurrency);
    expect(built.production.the('Deployment').spec.replicas).toBeUndefined();
  });

  test("also counts the group's parked commands that are due, by the metric that the backlog alert uses", () => {
    const [lag, parked] = scaler().triggers;
    const [, metric, group] = /^sum\((\w+)\{group="(.*)"\}\)$/.exec(parked.metadata.query);
    const { rules } = built.production.the('PrometheusRule').spec.groups[0];
    expect(rules.find(({ alert }) => alert === 'BehestParkedBacklog').expr).toContain(`(${metric})`);
    expect([group, parked.metadata.threshold]).toEqual([
      settingsOf(built.production).namespace,
      lag.metadata.lagThreshold,
    ]);
  });

  test('logs in as the worker does', () => {
    const { tls, sasl } = settingsOf(built.production).kafka;
    const [{ metadata, authenticationRef }] = scaler().triggers;
    const { secretTargetRef } = built.production.the('TriggerAuthentication', authenticationRef.name).spec;
    const login = Object.fromEntries(secretTargetRef.map(({ parameter, key }) => [parameter, SECRET[key]]));
    expect([metadata.tls, metadata.sasl]).toEqual(['enable', 'scram_sha512']);
    expect([tls, sasl]).toEqual([{}, { mechanism: 'SCRAM-SHA-512', ...login }]);
  });

  test('still finds its objects under a name prefix', async () => {
    const folder = emptyFolder();
    cpSync(join(root, 'k8s'), join(folder, 'k8s'), { recursive: true });
    writeFileSync(join(folder, 'kustomization.yaml'), 'namePrefix: shop-\nresources: [k8s/overlays/production]\n');
    const { the } = await kustomize(folder);
    const { scaleTargetRef, triggers } = the('ScaledObject').spec;
    expect(scaleTargetRef.name).toBe('shop-behest-worker');
    expect(triggers[0].authenticationRef.name).toBe(the('TriggerAuthentication').metadata.name);
  });
});
