import type { StoredEvent } from './port.js';

/** An event without its data. */
export interface EventHeading extends Omit<StoredEvent, 'data' | 'metadata' | 'revision'> {
  /** Empty in a service without tenants. */
  readonly tenant: string;
}

export interface EventSearch {
  readonly ids: readonly string[];
  readonly tenant: string | undefined;
  /** Epoch milliseconds. */
  readonly since: number | undefined;
  /** Told how many of all positions have been searched. What it throws ends the search. */
  readonly onProgress: (done: number, total: number) => void;
}

/** What an operator needs of the event store, and a worker does not. */
export interface EventStoreAdmin {
  /** Removes an id's outcome if it is still `record`, so that the id can commit again. False if it is not. */
  reopen(id: string, record: string): Promise<boolean>;
  /** The events that have one of the ids as their own, as their correlation id or as their cause. Each log's newest come first. */
  related(search: EventSearch): AsyncIterable<EventHeading>;
}
