import { setImmediate as nextTurn } from 'node:timers/promises';
import { Global, Injectable, Module } from '@nestjs/common';
import { handle } from 'behest';
import { BehestClient, BehestWorker } from 'behest/nestjs';
import { memoryBackend } from 'behest/testing';
import { expect, it } from 'vitest';
import { deferred } from '../../src/async/deferred.js';
import { Clear, counters } from '../testing/counters.js';
import { Greet, startApp } from './application.js';

const up = { behest: { status: 'up', problems: [] } };
const down = (problem: string) => ({ behest: { status: 'down', problems: [problem] } });

it('the worker starts after every provider, and drains before any is destroyed', async () => {
  const seen: string[] = [];
  const pool = (name: string) => ({
    provide: name,
    useValue: {
      onApplicationBootstrap: () => nextTurn().then(() => seen.push(`${name} open`)),
      onModuleDestroy: () => seen.push(`${name} closed`),
    },
  });
  @Global()
  @Module({ providers: [pool('global')] })
  class Everywhere {}
  @Module({ providers: [pool('feature')] })
  class Feature {}
  const gate = deferred();
  const run = async () => {
    seen.push('command');
    await gate.promise;
    seen.push('command ended');
  };
  const { app, client, worker } = await startApp(
    { imports: [Everywhere, Feature], providers: [pool('root')] },
    { handlers: [handle(Greet, { run })], onStart: () => seen.push('worker starts') },
  );
  expect(seen.splice(0)).toEqual(['global open', 'feature open', 'root open', 'worker starts']);
  expect([worker.readiness(), worker.liveness()]).toEqual([up, up]);

  const reply = client.request(Greet, { name: 'Kim' });
  await expect.poll(() => seen).toEqual(['command']);
  const closed = app.close();
  await expect.poll(() => worker.readiness()).toEqual(down('the worker is stopping'));
  expect(worker.liveness()).toEqual(up);
  gate.resolve();
  await closed;
  expect(seen).toEqual(['command', 'command ended', 'root closed', 'feature closed', 'global closed']);
  expect(await reply).toMatchObject({ ok: true });
});

it('the client sends from the first hook to the last but one, and is then closed', async () => {
  const seen: unknown[] = [];
  @Injectable()
  class Sender {
    constructor(
      readonly client: BehestClient,
      readonly worker: BehestWorker,
    ) {}
    async onModuleInit() {
      seen.push(this.worker.readiness(), await this.client.send(Greet, { name: 'Kim' }, { id: 'first' }));
      expect(() => this.worker.running).toThrow('has not started');
    }
    async beforeApplicationShutdown() {
      if (seen.length < 3) seen.push(await this.client.send(Greet, { name: 'Kim' }, { id: 'last' }));
    }
  }
  const backend = memoryBackend();
  // An earlier run has created the topic.
  await (await startApp({}, { backend })).app.close();
  const { app, client } = await startApp({ providers: [Sender] }, { backend });
  await app.close();
  expect(seen).toEqual([down('the worker is starting'), { id: 'first' }, { id: 'last' }]);
  await expect(client.send(Greet, { name: 'Kim' })).rejects.toThrow(/closed/);
});

it('a worker that cannot start fails the application, and leaves no client open', async () => {
  let client: BehestClient | undefined;
  const keeper = { provide: 'keeper', inject: [BehestClient], useFactory: (given: BehestClient) => (client = given) };
  const onStart = () => Promise.reject(new Error('no pool'));
  await expect(startApp({ providers: [keeper] }, { onStart })).rejects.toThrow('no pool');
  await expect(client?.send(Greet, { name: 'Kim' })).rejects.toThrow(/closed/);
});

it('an application that only sends starts no worker, and is ready', async () => {
  const { worker } = await startApp({}, { worker: false, onStart: () => expect.unreachable() });
  expect(worker.readiness()).toEqual(up);
  expect(() => worker.running).toThrow('worker: false');
});

it('readiness names a stopped subscription without its cause, which may quote data', async () => {
  const { handlers, subscriptions } = counters(() => Promise.reject(new Error('kim@example.com is wrong'))).spec;
  const { client, worker } = await startApp({}, { handlers, subscriptions });
  await client.request(Clear, { id: 'a' });
  await expect.poll(() => worker.readiness()).toEqual(down(expect.stringContaining('watcher')));
  expect(worker.running.status().problems.join()).toContain('kim@example.com');
  expect(JSON.stringify(worker.readiness())).not.toContain('kim@example.com');
  expect(worker.liveness()).toEqual(up);
});
