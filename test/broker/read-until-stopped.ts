// A program: reads a topic until each partition has stopped or given "last", and prints what it saw as JSON. It
// ends by itself only if closing the broker leaves nothing running.
import { KafkaBroker } from '../../src/broker/kafka/kafka-broker.js';
import type { Feed } from '../../src/broker/port.js';
import { createLog } from '../../src/telemetry/log.js';

const [address, topic] = process.argv.slice(2);

async function read(feed: Feed) {
  const values: string[] = [];
  try {
    while (!values.includes('last')) {
      await feed.ready();
      values.push(...feed.take(100, Infinity).map(({ value }) => String(value)));
    }
    return { values, position: feed.position };
  } catch (error) {
    return { values, position: feed.position, error: (error as Error).message };
  }
}

const broker = new KafkaBroker({
  brokers: [address],
  clientId: topic,
  connectTimeoutMs: 60_000,
  log: createLog('warn'),
});
const readings: ReturnType<typeof read>[] = [];
await broker.connect();
await broker.join({
  group: topic,
  topics: [topic],
  sessionTimeoutMs: 30_000,
  limits: { maxHeaders: 256, maxBatchBytes: 16 * 1024 * 1024 },
  onFeed(feed) {
    readings[feed.partition] = read(feed);
  },
});
await broker.tail({ topics: [topic], limits: { maxHeaders: 0, maxBatchBytes: 0 }, onFeed() {} });
const partitions = await Promise.all(readings);
await broker.publish({ topic, key: null, value: 'still working', headers: [] });
await broker.close();
console.log(JSON.stringify({ partitions, peakBytes: process.resourceUsage().maxRSS * 1024 }));
