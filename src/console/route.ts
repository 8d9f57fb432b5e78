// What the server asks of the code behind each call in api.ts. The server checks the caller and the input's types,
// refuses changes when it is read-only, and logs each change that it runs.
import type { Progress, ServiceConnections } from '../operations/service-connections.js';
import type { ChangeReport, Changes, Queries } from './api.js';

export interface Call<Output> {
  /** Shared by all calls, for as long as the console runs. */
  readonly connections: ServiceConnections;
  /** Aborts when the page has gone or has pressed Stop. A run then ends at a point that is safe, and gives its report. */
  readonly signal: AbortSignal;
  /** This and `partial` are cheap, since the server sends only the latest, a few times a second. */
  readonly progress: Progress;
  /** `output` is called only when a frame is sent. */
  readonly partial: (output: () => Output) => void;
}

/** The message of an error that it throws is shown to the operator. */
export type Route<Input, Output> = (input: Input, call: Call<Output>) => Promise<Output>;

export type QueryRoutes = { readonly [Name in keyof Queries]: Route<Queries[Name]['input'], Queries[Name]['output']> };

export interface ChangeRoute<Input> {
  readonly preview: Route<Input, ChangeReport>;
  readonly run: Route<Input & { readonly scope?: string }, ChangeReport>;
}

export type ChangeRoutes = { readonly [Name in keyof Changes]: ChangeRoute<Changes[Name]> };

/** routes/index.ts exports this as `routes`. */
export interface Routes {
  readonly queries: QueryRoutes;
  readonly changes: ChangeRoutes;
}
