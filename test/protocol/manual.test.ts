import { readFileSync } from 'node:fs';
import { startWorker } from 'behest';
import { describe, expect, it, onTestFinished } from 'vitest';
import service from '../../examples/quickstart/service.js';
import { parseJson } from '../../src/codec/json/json.js';
import { unwrapDataItems, wrapDataItems } from '../../src/protocol/data-items.js';
import { needsDeadLetter, replyError } from '../../src/protocol/rejection.js';
import { PlainKafka, uniqueName } from '../support/kafka.js';

const manual = readFileSync(new URL('../../docs/reference/wire-format.md', import.meta.url), 'utf8');
const all = (pattern) => Array.from(manual.matchAll(pattern), (found) => found.slice(1));
const [least, full, items, reply] = all(/```json\n(.*?)```/gs).flat();

describe('docs/reference/wire-format.md', () => {
  it('shows commands that a worker answers as it says', async () => {
    const kafka = new PlainKafka();
    onTestFinished(() => kafka.close());
    const namespace = uniqueName('manual');
    kafka.deleteOnClose(`${namespace}.dead-letters`);
    const [topic, replies] = await Promise.all([kafka.createTopic(), kafka.createTopic()]);
    const records = [least, full].map((text) => ({ key: 'k', value: text.replace('conduit.web.replies', replies) }));
    await kafka.send(topic, records);
    const worker = await startWorker(service, { namespace, topic, logLevel: 'silent' });
    onTestFinished(() => worker.stop());

    await expect.poll(() => kafka.endOffsets(replies)).toEqual([2]);
    const answers = await kafka.readAll(replies);
    const answerTo = (id) => answers.find(({ headers }) => String(headers.causation_id) === id);
    expect(JSON.parse(answerTo('signup-1').value).response).toBe(201);
    const { key, value } = answerTo('signup-2');
    const { id, timestamp } = JSON.parse(value);
    expect(JSON.parse(value)).toEqual({ ...JSON.parse(reply), id, timestamp, meta_data: { created_at: timestamp } });
    expect(String(key)).toBe('visit-81');
  });

  it('shows data items as they are read and written', () => {
    const plain = { name: 'kim', home: { floor: 3 } };
    expect(unwrapDataItems(JSON.parse(items))).toEqual(plain);
    expect(wrapDataItems(plain)).toEqual(JSON.parse(items));
  });

  it('gives the type of each kind of number', () => {
    const rows = all(/^\| `([\d.e]+)` \| (\w+) \|$/gm);
    expect(rows).toHaveLength(4);
    for (const [sent, type] of rows) expect(typeof parseJson(sent), sent).toBe(type);
  });

  it('gives the status of each title, and whether it is dead-lettered', () => {
    const rows = all(/^\| (\d{3}) \| `(\w+)` \|.*\| (yes|no) \|$/gm);
    expect(rows).toHaveLength(15);
    for (const [status, title, deadLettered] of rows) {
      const error = replyError(title, '');
      expect([error.status, needsDeadLetter(error)], title).toEqual([Number(status), deadLettered === 'yes']);
    }
  });
});
