// A broker that is cut off from the controller goes on giving out what it last knew, with no sign of its age. So every
// lookup asks several brokers, and weighs their answers: the leader with the highest epoch wins, and a broker that the
// others no longer list is ignored. A reader starts a partition over, or takes a topic for missing, only on a survey
// that is `confirmed`.
import { deferred } from '../../async/deferred.js';
import { endsWithin } from '../../async/time.js';
import type { NodeAddress } from './api.js';
import type { Metadata } from './metadata-api.js';

export const BROKERS_ASKED = 5;
/** After the first answer, how long to wait for most of them, and then for the rest. */
const MAJORITY_WAIT_MS = 1000;
const REST_WAIT_MS = 200;

export interface BrokerMetadata extends Metadata {
  /** Who gave it. That is not known of a configured address. */
  readonly nodeId?: number;
}

export class MetadataSurvey {
  /** Those of brokers that the others count as part of the cluster. */
  readonly trusted: readonly BrokerMetadata[];
  /** The trusted ones first. */
  readonly reports: readonly BrokerMetadata[];
  readonly nodes = new Map<number, NodeAddress>();
  readonly controller: number;
  /** Most of the brokers that could be asked have answered. */
  readonly confirmed: boolean;

  constructor(reports: readonly BrokerMetadata[]) {
    const listedByAll = ({ nodeId }: BrokerMetadata): boolean =>
      reports.every(({ brokers }) => brokers.some((broker) => broker.nodeId === nodeId));
    const listed = reports.filter(listedByAll);
    this.trusted = listed.length > 0 ? listed : reports;
    this.reports = [...new Set([...this.trusted, ...reports])];
    for (const { nodeId, host, port } of this.trusted.flatMap(({ brokers }) => brokers))
      if (!this.nodes.has(nodeId)) this.nodes.set(nodeId, { host, port });
    this.controller = this.trusted[0]?.controller ?? -1;
    this.confirmed = reports.length > Math.min(BROKERS_ASKED, this.nodes.size) / 2;
  }
}

/** The answers that come in time. A silent broker holds up the others' only briefly. */
export async function gather(asked: readonly Promise<BrokerMetadata>[]): Promise<BrokerMetadata[]> {
  const reports: BrokerMetadata[] = [];
  const [first, most] = [deferred(), deferred()];
  const note = (report: BrokerMetadata): void => {
    // A broker that is starting lists none.
    if (report.brokers.length === 0) return;
    reports.push(report);
    first.resolve();
    if (new MetadataSurvey(reports).confirmed) most.resolve();
  };
  const all = Promise.allSettled(asked.map((answer) => answer.then(note)));
  await Promise.race([first.promise, all]);
  if (reports.length < asked.length && (await endsWithin(MAJORITY_WAIT_MS, Promise.race([most.promise, all]))))
    await endsWithin(REST_WAIT_MS, all);
  return [...reports];
}
