// Broker 1 is also the controller. Relays carry broker 2's requests to the controller and the copying of its records,
// so either can be cut while clients still reach both brokers.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect } from 'vitest';
import { kafka, kafkaSettings, newClusterId, type Properties, prepareKafka } from '../../../scripts/stack/kafka.js';
import { poll } from '../../../scripts/stack/poll.js';
import { HOST, releasePorts, reservePort } from '../../../scripts/stack/ports.js';
import { kcat, PlainKafka, uniqueName } from '../../support/kafka.js';

const SMALL = ['-Xmx384m', '-XX:TieredStopAtLevel=1', '-XX:+UseSerialGC'];
const PATIENT = { interval: 250, timeout: 180_000 };

async function relay(port: number, target: number) {
  const sockets = new Set<Socket>();
  const state = { open: true };
  const server = createServer((near) => {
    if (!state.open) return void near.destroy();
    const far = connect(target, HOST);
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('error', () => {}).on('close', () => sockets.delete(from) && to.destroy());
      from.setNoDelay().pipe(to);
    }
  });
  await once(server.listen(port, HOST), 'listening');
  const pass = (open: boolean): void => {
    state.open = open;
    if (!open) for (const socket of sockets) socket.destroy();
  };
  return { pass, server };
}

type Relay = Awaited<ReturnType<typeof relay>>;

/** Each test starts with both in the cluster. */
export function twoBrokers() {
  const home = mkdtempSync(join(tmpdir(), 'behest-kafka-'));
  const clusterId = newClusterId();
  const children: ReturnType<typeof spawn>[] = [];
  let toController: Relay;
  let fromFollower: Relay;

  async function start(id: number, properties: Properties): Promise<void> {
    const cwd = join(home, String(id));
    mkdirSync(cwd);
    const { command, args } = await prepareKafka(cwd, { ...properties, 'node.id': id }, { clusterId, tuning: SMALL });
    children.push(spawn(command, args, { cwd, stdio: 'ignore' }));
  }

  /** Through a new client, which has only heard from broker 1. */
  async function withAdmin<T>(work: (admin: Awaited<ReturnType<PlainKafka['admin']>>) => Promise<T>): Promise<T> {
    const admin = await new PlainKafka([cluster.first]).admin();
    return work(admin).finally(() => admin.disconnect());
  }

  /** kafkajs cannot tell while any partition has no leader. */
  const countBrokers = async () => JSON.parse(await kcat(['-L', '-J'], '', [cluster.first])).brokers.length;
  const untilBrokers = (count: number) => expect.poll(countBrokers, PATIENT).toBe(count);
  const partitionOf = (topic: string) =>
    withAdmin(async (admin) => (await admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions[0]);

  const cluster = {
    first: '',
    second: '',
    withAdmin,
    partitionOf,
    untilLeader: (topic: string, leader: number) =>
      expect.poll(() => partitionOf(topic), PATIENT).toMatchObject({ leader }),

    /** Of one partition, which the first of `replicas` leads. */
    async createTopic(replicas: number[], configEntries: { name: string; value: string }[] = []): Promise<string> {
      const topic = uniqueName();
      const topics = [{ topic, replicaAssignment: [{ partition: 0, replicas }], configEntries }];
      await withAdmin((admin) => admin.createTopics({ topics, waitForLeaders: false }));
      const inSync = { leader: replicas[0], isr: { length: replicas.length } };
      await expect.poll(() => partitionOf(topic), PATIENT).toMatchObject(inSync);
      return topic;
    },

    /** Broker 2 goes on telling clients what it last knew. */
    async cutOffSecond(): Promise<void> {
      toController.pass(false);
      await untilBrokers(1);
    },

    /** Broker 2 acknowledges its next records alone, once it has given up waiting for broker 1. */
    stopCopying: (): void => fromFollower.pass(false),

    freezeSecond: (): void => void children[1].kill('SIGSTOP'),

    async mend(): Promise<void> {
      for (const relay of [toController, fromFollower]) relay.pass(true);
      children[1].kill('SIGCONT');
      await untilBrokers(2);
    },
  };

  beforeAll(async () => {
    const ports: number[] = [];
    while (ports.length < 7) ports.push(await reservePort(home));
    const [first, second, controller, controllerRelay, firstInner, secondInner, secondInnerRelay] = ports;
    [cluster.first, cluster.second] = [`${HOST}:${first}`, `${HOST}:${second}`];
    toController = await relay(controllerRelay, controller);
    fromFollower = await relay(secondInnerRelay, secondInner);
    const portOf = (name: string): number => (name === 'kafka' ? first : controller);
    const listeners = (ports: Record<string, number>): string =>
      Object.entries(ports)
        .map(([name, port]) => `${name}://${HOST}:${port}`)
        .join();
    const shared = {
      ...kafkaSettings(portOf),
      'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,INNER:PLAINTEXT',
      'inter.broker.listener.name': 'INNER',
      'broker.session.timeout.ms': 6000,
      'replica.lag.time.max.ms': 4000,
      'auto.leader.rebalance.enable': false,
    };
    await start(1, {
      ...shared,
      listeners: listeners({ PLAINTEXT: first, INNER: firstInner, CONTROLLER: controller }),
      'advertised.listeners': listeners({ PLAINTEXT: first, INNER: firstInner, CONTROLLER: controllerRelay }),
    });
    // This also makes the offsets topic, before broker 2 can be given it.
    expect(await poll(() => kafka.answers(portOf), PATIENT.timeout), 'broker 1 has started').toBe(true);
    await start(2, {
      ...shared,
      'process.roles': 'broker',
      'controller.quorum.voters': `1@${HOST}:${controllerRelay}`,
      listeners: listeners({ PLAINTEXT: second, INNER: secondInner }),
      'advertised.listeners': listeners({ PLAINTEXT: second, INNER: secondInnerRelay }),
    });
  }, 360_000);

  beforeEach(() => cluster.mend(), 360_000);

  afterAll(async () => {
    const running = children.filter((child) => child.kill('SIGKILL'));
    await Promise.all(running.map((child) => once(child, 'exit')));
    for (const { pass, server } of [toController, fromFollower]) {
      pass(false);
      server.close();
    }
    rmSync(home, { recursive: true });
    await releasePorts(home);
  });

  return cluster;
}
