import { describe, expect, onTestFinished, test } from 'vitest';
import { Connection } from '../../../src/broker/kafka/connection.js';
import { listBrokers } from '../../../src/broker/kafka/metadata-api.js';
import { idDigest } from '../../../src/ledger/keys.js';
import { cancelCommand } from '../../../src/operations/cancel.js';
import { ServiceConnections } from '../../../src/operations/service-connections.js';
import { readStatus } from '../../../src/operations/status.js';
import { behest, jsonLines, project, startBehest } from '../../cli/behest.js';
import { authority, clientCertificate, otherAuthority, secretFile, textOf } from '../../connections/certificates.js';
import { kafkaRights } from '../../connections/manual.js';
import { failureOf, Order, orders } from '../../connections/orders.js';
import { PASSWORD, secureKafka, tokenOf } from '../../connections/secure-kafka.js';
import { deleteNamespace } from '../../support/redis.js';

const { kafka, ports, grant } = await secureKafka();

const secured = { brokers: `localhost:${ports.sasl}`, kafkaCa: authority.cert };
const withPassword = (kafkaSaslMechanism, kafkaUsername = 'client', kafkaPassword = PASSWORD) => ({
  ...secured,
  kafkaSaslMechanism,
  kafkaUsername,
  kafkaPassword,
});
const withToken = (user) => ({ ...secured, kafkaOauthToken: async () => tokenOf(user) });
const mutual = { ...secured, brokers: `localhost:${ports.mutual}` };

/** A service whose users have the rights in the manual, but for the one that `lacking` names. */
async function shop({ worker = 'worker', clients = ['client'], lacking = /^$/ } = {}) {
  const app = orders();
  onTestFinished(() => deleteNamespace(app.namespace));
  const rights = (who) =>
    kafkaRights(who, app.domain).filter(({ operation, name }) => !lacking.test(`${who} ${operation} ${name}`));
  await Promise.all([grant(worker, rights('Worker')), ...clients.map((user) => grant(user, rights('Client')))]);
  return app;
}

test('with exactly the rights in the manual, each kind of login gets its replies, and a bad record its dead letter', async () => {
  const app = await shop({ clients: ['client', 'CN=sender'] });
  await app.worker(withPassword('SCRAM-SHA-512', 'worker'));
  const logins = {
    plain: withPassword('plain'),
    scram: withPassword('SCRAM-SHA-256'),
    token: withToken('client'),
    extensions: { ...secured, kafkaOauthToken: () => ({ token: tokenOf('client'), extensions: { pool: 'one' } }) },
    file: { ...secured, kafkaOauthTokenFile: secretFile('token', `${tokenOf('client')}\n`) },
    certificate: { ...mutual, kafkaCert: clientCertificate.cert, kafkaKey: textOf(clientCertificate.key) },
  };
  const ask = async ([name, login]) => (await (await app.client(login)).request(Order, { name })).status;
  expect(await Promise.all(Object.entries(logins).map(ask))).toEqual(Array(6).fill(201));

  await kafka.send(`${app.namespace}.commands`, [{ value: 'not a command' }]);
  await expect.poll(() => kafka.endOffsets(`${app.namespace}.dead-letters`)).toEqual([1]);
  await expect.poll(() => kafka.committedOffsets(app.namespace, `${app.namespace}.commands`)).toEqual([7]);
  expect(app.logs.join()).not.toMatch(/s3cret|eyJ|PRIVATE KEY/);
});

test('the command line runs a worker, sends to it and examines it from variables alone', async () => {
  const { domain, namespace } = await shop();
  const cwd = project({
    'service.mjs': `
      import { defineCommand, defineService, handle } from 'behest';
      import { z } from 'zod';
      const handlers = [handle(defineCommand('ping', { input: z.any() }), { run: () => 'pong' })];
      export default defineService({ identity: { domain: '${domain}', context: 'orders' }, handlers });`,
  });
  const common = {
    KAFKA_BROKERS: secured.brokers,
    BEHEST_KAFKA_CA: textOf(authority.cert),
    BEHEST_CONNECT_TIMEOUT_MS: '60000',
  };
  const env = (user) => ({
    ...common,
    BEHEST_KAFKA_SASL_MECHANISM: 'scram-sha-512',
    BEHEST_KAFKA_USERNAME: user,
    BEHEST_KAFKA_PASSWORD: `${PASSWORD}\n`,
    BEHEST_PARTITIONS: '1',
  });
  const worker = startBehest(['run', 'service.mjs'], { cwd, env: env('worker') });
  await expect.poll(() => worker.stdout + worker.stderr).toContain('worker started');
  const args = ['send', 'ping', '--data', '{}', '--to', namespace, '--from', `${domain}.web`, '--timeout', '60s'];
  const sent = await behest(args, { cwd, env: env('client') });
  expect(jsonLines(sent.stdout), sent.stderr).toMatchObject([{ response: 201, data: 'pong' }]);

  await grant('operator', kafkaRights('Operator', domain));
  const operator = { ...common, BEHEST_KAFKA_OAUTH_TOKEN_FILE: secretFile('operator', tokenOf('operator')) };
  const operate = (...words) => behest(words, { cwd, env: operator });
  const [status, doctor, inspect, letters] = await Promise.all([
    operate('status', 'service.mjs'),
    operate('doctor', 'service.mjs'),
    operate('inspect', 'service.mjs', jsonLines(sent.stdout)[0].causation_id),
    operate('dead-letters', 'list', 'service.mjs'),
  ]);
  for (const ended of [status, doctor, inspect, letters]) expect(ended).toMatchObject({ code: 0 });
  expect(doctor.stdout).toContain('commands are kept for');
  expect(inspect.stdout).toContain('pong');
  worker.child.kill('SIGTERM');
  expect(await worker.ended).toMatchObject({ code: 0 });
});

describe('a start fails by name, and shows no secret', () => {
  const login = 'Check BEHEST_KAFKA_USERNAME and BEHEST_KAFKA_PASSWORD';
  const soon = { connectTimeoutMs: 1 };
  const failing = () => Promise.reject(new Error('the issuer is down'));
  test.concurrent.for([
    ['a wrong PLAIN password', withPassword('PLAIN', 'client', 'wrong-s3cret'), `refused the PLAIN login.*${login}`],
    [
      'a wrong SCRAM password',
      withPassword('SCRAM-SHA-512', 'client', 'wrong-s3cret'),
      `SCRAM-SHA-512 login.*${login}`,
    ],
    ['an unknown user', withPassword('SCRAM-SHA-256', 'nobody'), `refused the SCRAM-SHA-256 login.*${login}`],
    [
      'an expired token',
      { ...secured, kafkaOauthToken: () => tokenOf('client', -60) },
      'invalid_token.*kafkaOauthToken',
    ],
    ['a function that gives no token', { ...secured, kafkaOauthToken: () => undefined }, 'must give a token'],
    ['a function that fails', { ...secured, ...soon, kafkaOauthToken: failing }, 'kafkaOauthToken failed: the issuer'],
    ["another authority's certificate", { ...secured, kafkaCa: otherAuthority.cert }, 'set BEHEST_KAFKA_CA'],
    ['an authority that Node does not know', { brokers: secured.brokers, kafkaTls: true }, 'set BEHEST_KAFKA_CA'],
    ['a certificate for another name', { ...secured, brokers: `127.0.0.1:${ports.sasl}` }, 'does not match'],
    ['no client certificate', mutual, 'set BEHEST_KAFKA_CERT and BEHEST_KAFKA_KEY'],
    ['no login', { ...secured, ...soon }, 'BEHEST_KAFKA_SASL_MECHANISM \\(none\\)'],
    ['no TLS', { brokers: secured.brokers, ...soon }, 'BEHEST_KAFKA_TLS \\(off\\)'],
    [
      'TLS where there is none',
      { ...secured, ...soon, brokers: `localhost:${ports.open}` },
      'BEHEST_KAFKA_TLS \\(on\\)',
    ],
    [
      'a login where there is none',
      { ...withPassword('PLAIN'), brokers: `127.0.0.1:${ports.open}`, kafkaCa: undefined },
      'this listener takes no login',
    ],
    [
      'a mechanism that is not offered',
      { ...withPassword('SCRAM-SHA-256'), brokers: `127.0.0.1:${ports.clear}`, kafkaCa: undefined },
      'does not offer SCRAM-SHA-256. Set BEHEST_KAFKA_SASL_MECHANISM to one of PLAIN',
    ],
  ])('%s', async ([, options, cause], { expect }) => {
    const app = orders();
    const failure = await failureOf(app.client(options));
    expect(failure).toMatch(new RegExp(`Kafka at ${options.brokers}: .*${cause}`));
    expect(failure + app.logs).not.toMatch(/s3cret|eyJ/);
  });
});

test('a password that crosses the network in the clear is warned of', async () => {
  const app = orders();
  await app.client({
    ...withPassword('PLAIN'),
    brokers: `127.0.0.1:${ports.clear}`,
    kafkaCa: undefined,
    replyTopic: null,
  });
  expect(app.logs).toEqual([expect.stringContaining('without TLS, PLAIN shows its secret')]);
});

test('no request fails when the broker limits the life of a login', async () => {
  let logins = 0;
  const token = () => tokenOf(`user-${++logins}`);
  const options = { clientId: 'test', tls: { ca: textOf(authority.cert) }, sasl: { mechanism: 'OAUTHBEARER', token } };
  const connection = new Connection({ host: 'localhost', port: ports.sasl }, options, new AbortController().signal);
  onTestFinished(connection.close);
  // A connection repeats nothing. Several requests are out at a time, so some are when the socket is replaced.
  const keepAsking = async () => {
    while (logins < 2) expect((await connection.send(listBrokers())).brokers).toHaveLength(1);
  };
  await Promise.all([keepAsking(), keepAsking(), keepAsking()]);
  expect(logins).toBe(2);
});

test('a login that is refused later is an outage, which ends when the tokens are good again', async () => {
  const app = await shop();
  let lifeSeconds = 3600;
  const worker = await app.worker({ ...secured, kafkaOauthToken: () => tokenOf('worker', lifeSeconds) });
  const client = await app.client(withPassword('PLAIN'));
  lifeSeconds = -60;
  await expect.poll(() => app.logs.join()).toMatch(/refused the OAUTHBEARER login.*waiting for/);
  const reply = client.request(Order, { name: 'kim' });
  await expect.poll(() => worker.status().ready).toBe(false);
  lifeSeconds = 3600;
  expect((await reply).status).toBe(201);
  await expect.poll(() => worker.status().ready).toBe(true);
  expect(app.logs.join()).not.toContain('eyJ');
});

test('with exactly the rights in the manual, a worker parks and an operator cancels', async () => {
  const app = await shop();
  await grant('operator', kafkaRights('Operator', app.domain));
  await app.worker(withPassword('SCRAM-SHA-256', 'worker'));
  const reply = (await app.client(withPassword('PLAIN'))).request(
    Order,
    { name: 'kim' },
    { id: 'a', delayMs: 600_000 },
  );
  const [operator, stranger] = ['operator', 'stranger'].map(
    (user) => new ServiceConnections(app.service, withToken(user)),
  );
  onTestFinished(async () => void (await Promise.all([operator.close(), stranger.close()])));
  await expect.poll(() => readStatus(operator)).toMatchObject({ parked: { count: 1 }, problems: [] });
  await grant(
    'stranger',
    kafkaRights('Operator', app.domain).filter(({ name }) => !name.endsWith('.parked')),
  );
  expect(await readStatus(stranger)).toMatchObject({ parked: { count: null }, problems: [] });
  expect(await cancelCommand(operator, idDigest('', 'a'))).toBe('cancelled');
  expect((await reply).status).toBe(410);
});

describe('without one of the rights', () => {
  const worker = withPassword('SCRAM-SHA-256', 'worker');
  const client = withPassword('PLAIN');

  test.each([
    [/Worker Read .*commands/, /use the topic \S+commands: check its ACLs/],
    [/Worker Create .*commands/, /\S+commands does not exist.*the ACL Create/],
    [/Worker Write .*dead-letters/, /use the topic \S+dead-letters: check its ACLs/],
    [/Worker Read .*orders$/, /cannot join the consumer group .*GROUP_AUTHORIZATION_FAILED/],
  ])('%s, a worker does not start', async (lacking, cause) => {
    expect(await failureOf((await shop({ lacking })).worker(worker))).toMatch(cause);
  });

  test.each([
    [/parked|DescribeConfigs/, /use the topic \S+parked: give it the ACLs/],
    [/Create .*parked/, /\S+parked does not exist.*the ACL Create/],
    [/Read .*parked/, /read the topic \S+parked/],
    [/Write .*parked/, /write to the topic \S+parked/],
    [/DescribeConfigs .*parked/, /see the cleanup.policy of the topic \S+parked/],
  ])('%s, a worker works, warns once that it cannot park, and refuses a delay', async (lacking, cause) => {
    const app = await shop({ lacking });
    await app.worker(worker);
    const sender = await app.client(client);
    expect((await sender.request(Order, { name: 'now' })).status).toBe(201);
    expect((await sender.request(Order, { name: 'later' }, { delayMs: 600_000 })).status).toBe(400);
    const warnings = app.logs.filter((line) => JSON.parse(line).level >= 40 && !/dead-lettered|Redis/.test(line));
    expect(warnings).toEqual([expect.stringMatching(cause)]);
  });

  test('a worker or client that may see a topic but not read it does not start', async () => {
    const app = await shop({ lacking: /Read .*(commands|replies)/ });
    await grant('worker', [{ operation: 'Write', type: 'Topic', name: `${app.namespace}.commands` }]);
    await grant('client', [{ operation: 'Describe', type: 'Topic', name: `${app.domain}.web.replies` }]);
    expect(await failureOf(app.worker(worker))).toMatch(/read the topic \S+commands: give it the ACL Read/);
    expect(await failureOf(app.client(client))).toMatch(/read the topic \S+replies: give it the ACL Read/);
  });

  test('a client that may not write is told that its command was not sent', async () => {
    const app = await shop({ lacking: /Client Write/ });
    await kafka.createTopic({ topic: `${app.namespace}.commands` });
    const sender = await app.client({ ...client, replyTopic: null });
    await expect(sender.send(Order, { name: 'unseen' })).rejects.toThrow(/not sent.*forbidden/);
    await grant('client', [{ operation: 'Describe', type: 'Topic', name: `${app.namespace}.commands` }]);
    await expect(sender.send(Order, { name: 'seen' })).rejects.toThrow(/not sent.*TOPIC_AUTHORIZATION_FAILED/);
  });

  test('a reply topic that the worker may not write harms only its own commands', async () => {
    const app = await shop();
    const forbidden = await kafka.createTopic();
    await app.worker(worker);
    const sender = await app.client(client);
    await sender.send(Order, { name: 'first' }, { replyTo: forbidden, key: 'one' });
    expect((await sender.request(Order, { name: 'second' }, { key: 'one' })).status).toBe(201);
    await expect.poll(() => kafka.endOffsets(`${app.namespace}.dead-letters`)).toEqual([1]);
    const [letter] = await kafka.readAll(`${app.namespace}.dead-letters`);
    expect(String(letter.headers['behest-reason'])).toBe('UndeliverableReply');
    expect(app.runs).toEqual(['first', 'second']);
  });
});
