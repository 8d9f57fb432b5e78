// Format 1, as docs/reference/redis.md outlines it. Users' servers hold these very keys and records, so every later release must
// pass this file with its literals unchanged.
import { defineCommand, defineService, handle, startWorker } from 'behest';
import { describe, expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { MemoryBroker } from '../../src/broker/memory/memory-broker.js';
import { valueId } from '../../src/ledger/claim-names.js';
import { fingerprintOf, idDigest, Keys } from '../../src/ledger/keys.js';
import { decodeRecord, encodeRecord, type IdRecord, NO_HISTORY } from '../../src/ledger/records.js';
import { withRedis } from '../support/redis.js';
import { ownRedis } from '../support/redis-server.js';
import { redisStore } from './stores.js';

const ID = '0b1f7d52-3c0e-4f6b-9a57-6d3f1c2e8a10';
const keys = new Keys('shop');

describe('keys', () => {
  test.each([
    ['', ID, 'shop:1:{5}n8XZuqfncJ5p1Xct77Qs_'],
    ['', `{${ID.toUpperCase()}}`, 'shop:1:{5}n8XZuqfncJ5p1Xct77Qs_'],
    ['acme', ID, 'shop:1:{E}sgXxOLOTYc2yXzMDyRysu'],
    ['', '01ARZ3NDEKTSV4RRFFQ69G5FAV', 'shop:1:{v}s35Irsd153UIT9Xft4QI5'],
  ])('the tenant %j keeps the id %s at %s', (tenant, id, key) => {
    expect(keys.id(idDigest(tenant, id))).toBe(key);
  });

  test('sessions, spaces and tenant notes keep their keys', () => {
    expect([keys.sessions, keys.space(''), keys.space('acme'), keys.tenantOf('bearer', 'x')]).toEqual([
      'shop:1:{sessions}',
      'shop:1:{6J2MtTdG43p91VtW}',
      'shop:1:{iVO7IGd6uhOgaClO}',
      'shop:1:{a}BkjBTrJwrZjOotnAjYf93:t',
    ]);
  });

  test('data keeps its fingerprint, in any order of its keys', () => {
    const tags = [1.5, true, null, 'é'];
    expect(fingerprintOf('register', {})).toBe('9znjmpdUuLJ');
    expect(fingerprintOf('register', { name: 'kim', tags, big: 9007199254740993n })).toBe('aDW9KnZIke7');
    expect(fingerprintOf('register', { big: 9007199254740993n, tags, name: 'kim' })).toBe('aDW9KnZIke7');
  });

  test.each([
    [['kim', 'KIM', '\u212aim'], 'tA0xFnh4vTitCvczMjhqDR'],
    [['strasse', 'Straße', 'STRAẞE', 'ſtrasse'], 'ynf7teWXXkxRdRDKkyOvl4'],
    [['åsa', 'ÅSA', 'A\u030asa', '\u212bsa'], 'AhbHSGMw_wq4tEOlA09i_4'],
    [['οδοσ', 'οδος', 'ΟΔΟΣ'], 'oldygQtfX-NlYiT4D3xEhl'],
    [['i', 'I'], 'u_GEidvzvEmdVb4RUPIIh8'],
    [['ı'], '0Ny49sGIcxI4jUcv_XGw5i'],
    [['İ', 'i\u0307'], 'SLETAybsLzpes5REvRWT2z'],
    [['ffi', 'ﬃ'], 'szfq7xqgHm568Yxrfb8bSd'],
    [['ǆ', 'ǅ', 'Ǆ'], 'jWq74h8IBN01KBidgXv59Z'],
    [['ꭰ', 'Ꭰ'], '7F6PB15Jegivyt_ioDZiZa'],
    [['ა', 'Ა'], 'Yz2GDXiyb_WEmy4EbIxdeR'],
  ])('%j fold to the value %s', (values, id) => {
    for (const value of values) expect(valueId({ field: 'name', value, ignoreCase: true }), value).toBe(id);
  });

  test('exact and composite values keep their names', () => {
    expect(valueId({ field: 'name', value: 'Kim' })).toBe('tKTLOJsVL2t46bAMqgBef6');
    const composite = { field: 'name', value: ['KIM', 'Lee', 7], ignoreCase: [true, false, false], scope: 'eu' };
    expect(valueId(composite)).toBe('0CWQKDgZbNfCeJbmgBXL0S');
  });
});

describe('records', () => {
  const common = { fingerprint: '9znjmpdUuLJ', guard: undefined, token: '' };
  const reserved = { ...common, state: 'reserved', history: NO_HISTORY, sender: undefined } as const;
  const outcome = { time: 1_797_848_100_012, status: 201, body: 'null' };
  const finished = { ...common, state: 'finished', outcome, attempts: 1 } as const;
  const guard = { principal: 'P', bearer: 'B' };
  const history = { failures: 1, interruptions: 3, crashes: 2, alone: true, waits: 0 };

  test.each<[string, IdRecord]>([
    ['R9znjmpdUuLJ', reserved],
    ['R9znjmpdUuLJAAAAAAAAAAAA.z', { ...reserved, token: 'AAAAAAAAAAAA.z' }],
    [
      'R9znjmpdUuLJAAAAAAAAAAAA.z\n{"g":["P","B"],"h":[1,3,2,true],"s":"{\\"id\\":\\"kim\\"}"}',
      { ...reserved, token: 'AAAAAAAAAAAA.z', guard, history, sender: '{"id":"kim"}' },
    ],
    [
      'R9znjmpdUuLJ\n{"w":2,"k":["index.0","name",7,"to",3,"AAAAAAAAAAAA.z",["index.1","other",9,"address"]]}',
      {
        ...reserved,
        history: { ...reserved.history, waits: 2 },
        parked: {
          ...{ index: 'index.0', name: 'name', offset: 7, to: 'to', generation: 3, hold: 'AAAAAAAAAAAA.z' },
          waiters: [{ index: 'index.1', name: 'other', offset: 9, to: 'address' }],
        },
      },
    ],
    ['D9znjmpdUuLJmxx4c88c201\n', finished],
    ['D9znjmpdUuLJmxx4c88c201\n{"n":1}', { ...finished, outcome: { ...outcome, body: '{"n":1}' } }],
    [
      'D9znjmpdUuLJmxx4c88c422{"g":["P","B"],"a":2,"t":"AAAAAAAAAAAA.z"}\n[{"status":422}]',
      {
        ...finished,
        outcome: { ...outcome, status: 422, body: '[{"status":422}]' },
        guard,
        attempts: 2,
        token: 'AAAAAAAAAAAA.z',
      },
    ],
  ])('%j is read and written as it always was', (text, record) => {
    expect(decodeRecord(text)).toEqual(record);
    expect(encodeRecord(record)).toBe(text);
  });
});

describe('a worker', () => {
  const ID_KEY = 'shop:1:{5}n8XZuqfncJ5p1Xct77Qs_';
  const SPACE = 'shop:1:{6J2MtTdG43p91VtW}';
  const [KIM, SLOT, OWNER] = ['tA0xFnh4vTitCvczMjhqDR', 'Eq4yyx7Ab_5YuFyt', 'XQjnKVs4tXyeDw5kGfzjt2'];
  const KEPT = { [`${SPACE}v${KIM}`]: `${SLOT}"user-1"`, [`${SPACE}o${OWNER}`]: { [KIM]: SLOT } };
  const holdOf = (hold: string) => ({
    [`${SPACE}l${KIM}`]: hold,
    [`${SPACE}l${OWNER}${SLOT}`]: hold,
  });
  const HELD_CLAIMS = [{ id: KIM, slot: SLOT, owner: '"user-1"', index: OWNER, ttlMs: '' }];

  /** The sorted sets of parking, which come as the worker takes its partitions over. */
  const PARKING_KEY = /^shop:1:\{(parked\.[\w-]{6}\.\d+|notes)\}$/;

  type Contents = Record<string, string | Record<string, string>>;

  /** Starts a worker on a Redis that holds `contents`. */
  async function startOn(contents: Contents, authenticate?: () => { id: string }) {
    const { url } = await ownRedis();
    await withRedis(url, async (redis) => {
      for (const [key, value] of Object.entries(contents))
        await (typeof value === 'string' ? redis.set(key, value) : redis.hset(key, value));
    });
    const dump = () =>
      withRedis(url, async (redis) => {
        const read = async (key: string) => [key, await redis.get(key).catch(() => redis.hgetall(key))];
        const keys = (await redis.keys('*')).filter((key) => !PARKING_KEY.test(key));
        return Object.fromEntries(await Promise.all(keys.map(read))) as Contents;
      });
    const whileRunning: Contents[] = [];
    const Register = defineCommand('register', {
      input: z.object({ name: z.string().default('Kim'), owner: z.string().default('user-1') }),
    });
    const handler = handle(Register, {
      unique: ({ name, owner }) => [{ field: 'name', value: name, owner, ignoreCase: true }],
      async run(_, { attempt }) {
        whileRunning.push(await dump());
        return { attempt };
      },
    });
    const backend = { kind: 'memory', broker: new MemoryBroker(), store: redisStore(url) } as const;
    const service = defineService({
      identity: { domain: 'test', context: 'format' },
      handlers: [handler],
      authenticate,
    });
    const worker = await startWorker(service, {
      namespace: 'shop',
      backend,
      logLevel: 'silent',
      sessionTimeoutMs: 600_000,
    });
    onTestFinished(() => worker.stop());
    return { worker, dump, whileRunning };
  }

  test('writes these keys and no others', async () => {
    const { worker, dump, whileRunning } = await startOn({});
    await worker.dispatch('register', {}, { id: ID });
    const [running] = whileRunning;
    const [, token, session] = /^R9znjmpdUuLJ(([\w-]{12})\.0)$/.exec(String(running[ID_KEY])) ?? [];
    const hold = `5n8XZuqfncJ5p1Xct77Qs_${token}`;
    const sessions = {
      'shop:1:{sessions}': {
        '': expect.stringMatching(/^\d{13}$/),
        [session]: expect.stringMatching(/^\d{13} 600000$/),
      },
    };
    const { claims } = running[`${SPACE}h${hold}`] as Record<string, string>;
    expect(JSON.parse(claims)).toEqual(HELD_CLAIMS);
    expect(running).toEqual({
      [ID_KEY]: `R9znjmpdUuLJ${token}`,
      ...sessions,
      ...holdOf(hold),
      [`${SPACE}h${hold}`]: { claims },
    });
    await expect.poll(dump).toEqual({
      [ID_KEY]: expect.stringMatching(/^D9znjmpdUuLJ[\da-z]{8}201\n\{"attempt":1\}$/),
      ...sessions,
      ...KEPT,
    });
  });

  test('answers from a stored outcome with the reply that it always gave', async () => {
    const { worker } = await startOn({ [ID_KEY]: 'D9znjmpdUuLJmxx4c88c201\n{"n":1}' });
    expect(await worker.dispatch('register', {}, { id: ID })).toMatchObject({
      result: { n: 1 },
      envelope: { id: '8ee0171a-30b3-8385-8ea4-76727786f1fe', timestamp: '2026-12-21T10:15:00.012Z', response: 201 },
    });
  });

  test('knows the principal and the bearer of a stored outcome', async () => {
    const stored = 'D9znjmpdUuLJmxx4c88c201{"g":["F4OKOOz-vHSyYHRf4CUila","ys4gi5hMaYiO8O3vZjWTIf"]}\n{"n":1}';
    let principal = 'kim';
    const { worker } = await startOn({ [ID_KEY]: stored }, () => ({ id: principal }));
    const statusWith = async (bearer: string) => (await worker.dispatch('register', {}, { id: ID, bearer })).status;
    expect(await statusWith('renewed')).toBe(201);
    principal = 'lee';
    expect([await statusWith('secret-token'), await statusWith('renewed')]).toEqual([201, 409]);
  });

  test("refuses a stored value to another owner, and frees it for its owner's next", async () => {
    const { worker } = await startOn(KEPT);
    const register = async (name: string, owner: string) => (await worker.dispatch('register', { name, owner })).status;
    expect([await register('KIM', 'user-2'), await register('lee', 'user-1'), await register('KIM', 'user-2')]).toEqual(
      [422, 201, 201],
    );
  });

  test("takes over a lost worker's reservation and hold", async () => {
    const hold = '5n8XZuqfncJ5p1Xct77Qs_AAAAAAAAAAAA.0';
    const { worker, dump } = await startOn({
      [ID_KEY]: 'R9znjmpdUuLJAAAAAAAAAAAA.0\n{"h":[1,0,0,false]}',
      'shop:1:{sessions}': { '': String(Date.now()), AAAAAAAAAAAA: '1000000000000 600000' },
      ...holdOf(hold),
      [`${SPACE}h${hold}`]: { claims: JSON.stringify(HELD_CLAIMS) },
    });
    expect(await worker.dispatch('register', {}, { id: ID })).toMatchObject({ result: { attempt: 3 } });
    expect(Object.keys(await dump()).sort()).toEqual([ID_KEY, 'shop:1:{sessions}', ...Object.keys(KEPT)].sort());
  });
});
