import { defineAggregate, defineCommand, defineEvent, handle, retryLater } from 'behest';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { registryUrl } from '../avro/registry.js';
import { all, sourcedSuite } from '../sourcing/sourced-suite.js';
import { resultOf } from '../support/service.js';
import { parked, untilParked } from './support.js';

const { serveOnce, written } = sourcedSuite();
const input = z.object({ name: z.string() });
const key = () => 'one';
const [Write, Sign] = [defineCommand('write', { input, key }), defineCommand('sign', { input, key })];
const Signed = defineEvent('signed', { data: input });
const Book = defineAggregate('book', { events: [Signed], initial: null, evolve: (state) => state });

test("tenants' transactional and aggregate commands are parked as Avro, and take effect once, in order, after Redis is lost", async () => {
  let isBusy = true;
  const app = await serveOnce(
    'servers',
    {
      authenticate: (bearer) => ({ id: bearer }),
      tenant: ({ principal }) => principal.id,
      handlers: [
        handle(Write, {
          transactional: true,
          async run({ name }, { tx, tenant }) {
            await tx.query('insert into written values ($1)', [`${tenant} ${name}`]);
            if (isBusy) throw retryLater(1500);
            return tenant;
          },
        }),
        Book.handle(Sign, {
          id: () => 'guests',
          instance: 'any',
          decide(data) {
            if (isBusy) throw retryLater(1500);
            return Signed(data);
          },
        }),
      ],
    },
    { partitions: 1, schemaRegistryUrl: registryUrl() },
  );
  const client = await app.addClient({ format: 'avro', schemaRegistryUrl: registryUrl() });
  // Both tenants use the same ids.
  const as = (tenant: string, name: string) => ({ id: name, bearer: tenant, key: tenant });
  for (const [tenant, ...commands] of [['ada', Write, Sign, Sign] as const, ['kim', Sign, Write, Sign] as const])
    for (const [n, command] of commands.entries()) await client.send(command, { name: `n${n}` }, as(tenant, `n${n}`));
  await untilParked(app, 6);
  expect((await parked(app)).map(({ value }) => value[0])).toEqual(Array(6).fill(0));
  await app.worker.stop();
  await app.loseRedis();

  isBusy = false;
  const worker = await app.addWorker();
  await untilParked(app, 0, worker);
  const namesOf = async (tenant: string) =>
    (await all(worker.events({ tenant }).read('book-guests'))).map(({ data }) => data.name);
  expect(resultOf(await client.request(Write, { name: 'n1' }, as('kim', 'n1')))).toBe('kim');
  expect([await namesOf('ada'), await namesOf('kim')]).toEqual([
    ['n1', 'n2'],
    ['n0', 'n2'],
  ]);
  expect([await written('ada n0'), await written('kim n1')]).toEqual([1, 1]);
});
