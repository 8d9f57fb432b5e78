import type { BrokerAdmin } from '../admin-port.js';
import { committedOffsets, describeGroup, leadersOf, offsetsOf } from './admin.js';
import { EARLIEST, LATEST } from './api.js';
import type { Cluster } from './cluster.js';
import { rangesOf, readRange } from './read-range.js';
import { mayRead, settledState } from './topics.js';

export function kafkaAdmin(cluster: Cluster): BrokerAdmin {
  return {
    async partitions(topic) {
      const state = await settledState(cluster, topic);
      return typeof state === 'string' ? state : state.leaders.length;
    },
    mayRead: (topic) => mayRead(cluster, topic),
    async offsets(topic, at) {
      const time = at === 'start' ? EARLIEST : at === 'end' ? LATEST : Math.max(0, at);
      return offsetsOf(cluster, topic, await leadersOf(cluster, topic), time);
    },
    ranges: (topic, since) => rangesOf(cluster, topic, since),
    read: (range, limits, onPassed, signal) => readRange(cluster, range, limits, onPassed, signal),
    group: (name) => describeGroup(cluster, name),
    committed: (group, places) => committedOffsets(cluster, group, places),
  };
}
