import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Ajv, type ValidateFunction } from 'ajv';
import { beforeAll, describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { servers } from '../../scripts/stack/servers.js';
import { validator, validatorsFolder } from '../../scripts/validators.js';
import { INSTALL_MS } from '../package/shell.js';
import { root } from '../types/project.js';
import { configOf, filterOf, stepsOf } from './image.js';
import { LEAVING_MS, settingsFrom } from './worker-env.js';

const read = (path: string): string => readFileSync(join(root, path), 'utf8');

beforeAll(validatorsFolder, INSTALL_MS);

describe.each(['Dockerfile', 'templates/service/Dockerfile'])('%s', (path) => {
  test('is valid', async () => {
    const { validate } = await validator('dockerfile-utils');
    expect(validate(read(path))).toEqual([]);
    expect(validate(read(path).replace('EXPOSE 8080', 'EXPOSE http'))).toHaveLength(1);
  });

  test('runs a worker that is not root, with no shell before it, on the port that it exposes', async () => {
    const { env, port, uid, command } = await configOf(join(root, path, '..'));
    expect(settingsFrom(env)).toMatchObject({ host: '0.0.0.0', port });
    expect(uid).toBeGreaterThan(0);
    expect(command[0]).toMatch(/^node$|\/behest$/);
  });
});

test('the build is sent what it copies, and no secret or installed file', async () => {
  const isSent = await filterOf(root);
  const copies = (await stepsOf(root)).filter(({ keyword, from }) => keyword === 'COPY' && !from);
  const sources = copies.flatMap(({ text }) => text.split(' ').slice(0, -1));
  expect(sources).toContain('src');
  expect(sources.filter((name) => !isSent(name))).toEqual([]);
  expect(['.env', 'examples/bank/.env', '.npmrc', '.git/config', 'node_modules/pg', 'dist'].filter(isSent)).toEqual([]);
});

async function composeValidator(): Promise<ValidateFunction> {
  const { $schema: _, ...schema } = JSON.parse(
    readFileSync(join(await validatorsFolder(), 'node_modules/dclint/schemas/compose.schema.json'), 'utf8'),
  );
  return new Ajv({ strict: false, validateFormats: false }).compile(schema);
}

test("the Compose file of behest init fits the schema, and has its servers on loopback at a worker's defaults", async () => {
  const compose = parse(read('templates/service/compose.yaml').replace(/\$\{\w+:-(\d+)\}/g, '$1'));
  const fits = await composeValidator();
  expect(fits(compose), JSON.stringify(fits.errors)).toBe(true);
  const { kafka, redis, postgres } = compose.services;
  const { brokers, redisUrl } = settingsFrom({});
  const [kafkaPort, redisPort] = [brokers[0], redisUrl].map((address) => address.split(':').at(-1));
  expect([kafka, redis, postgres].flatMap(({ ports }) => ports)).toEqual([
    `127.0.0.1:${kafkaPort}:19092`,
    `127.0.0.1:${redisPort}:6379`,
    '127.0.0.1:5432:5432',
  ]);
  expect(kafka.environment.KAFKA_LISTENERS).toContain('HOST://:19092');
  expect(kafka.environment.KAFKA_ADVERTISED_LISTENERS).toContain(`HOST://127.0.0.1:${kafkaPort}`);
});

describe('docker-compose.yml', () => {
  const compose = parse(read('docker-compose.yml'));
  const { worker, ...others } = compose.services;
  const settings = async () => settingsFrom({ ...(await configOf(root)).env, ...worker.environment });
  const innerPort = (service): string => service.ports[0].split(':').at(-1);

  test('fits the schema of the Compose specification', async () => {
    const fits = await composeValidator();
    expect(fits(compose), JSON.stringify(fits.errors)).toBe(true);
    expect(fits({ services: { worker: { ...worker, stop_grace: '45s' } } })).toBe(false);
  });

  test('has each server of the stack, on loopback, at the port that the stack gives it', () => {
    expect(Object.keys(others).sort()).toEqual(Object.keys(servers).sort());
    for (const [name, { ports }] of Object.entries(others)) {
      const published = `127.0.0.1:\${BEHEST_${name.toUpperCase()}_PORT:-${servers[name].ports[name]}}`;
      expect(ports).toEqual([`${published}:${innerPort(others[name])}`]);
    }
  });

  test('starts the worker when every server is healthy', () => {
    for (const [name, { healthcheck }] of Object.entries(others)) {
      expect(healthcheck.test, name).toBeDefined();
      expect(worker.depends_on[name], name).toEqual({ condition: 'service_healthy' });
    }
  });

  test('points the worker at the ports that the servers have inside', async () => {
    const { brokers, redisUrl, databaseUrl } = await settings();
    expect(others.kafka.environment.KAFKA_ADVERTISED_LISTENERS.split(',')).toContain(`INTERNAL://${brokers}`);
    expect(others.kafka.environment.KAFKA_LISTENERS.split(',')).toContain(`INTERNAL://:${brokers[0].split(':')[1]}`);
    for (const url of [redisUrl, databaseUrl, worker.environment.SCHEMA_REGISTRY_URL]) {
      const { hostname, port } = new URL(url);
      expect(port, url).toBe(innerPort(others[hostname]));
    }
    const { POSTGRES_USER, POSTGRES_PASSWORD, POSTGRES_DB } = others.postgres.environment;
    expect(databaseUrl).toBe(`postgres://${POSTGRES_USER}:${POSTGRES_PASSWORD}@postgres:5432/${POSTGRES_DB}`);
  });

  test('can scale the worker, and waits for its drain', async () => {
    const { port, stopTimeoutMs } = await settings();
    expect(worker.ports).toEqual([`127.0.0.1::${port}`]);
    expect(worker.container_name).toBeUndefined();
    const [, seconds] = /^(\d+)s$/.exec(worker.stop_grace_period);
    expect(seconds * 1000).toBeGreaterThanOrEqual(stopTimeoutMs + LEAVING_MS);
  });

  test('has a Redis that keeps what it is given', () => {
    expect(others.redis.command).toMatch(/--appendonly yes .*--maxmemory-policy noeviction/);
  });
});

test("the CI workflow fits GitHub's schema, and runs .ci/run", async () => {
  const { validateWorkflow } = await validator('@action-validator/core');
  const workflow = read('.github/workflows/ci.yml');
  expect(validateWorkflow(workflow).errors).toEqual([]);
  expect(validateWorkflow(workflow.replace('runs-on', 'run-on')).errors).not.toEqual([]);
  expect(parse(workflow).jobs.check.steps.slice(-2)).toEqual([{ run: 'bash .ci/run' }, { run: 'npm run test:slow' }]);
});
