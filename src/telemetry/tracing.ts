import type * as OpenTelemetry from '@opentelemetry/api';
import { errorType } from './error-type.js';
import { loadApi } from './load-api.cjs';

type Api = typeof OpenTelemetry;
type Text = Buffer | string;
type HeaderList = readonly (readonly [name: Text, value: Text | null])[];

/** A trace's context as it travels: `traceparent`, and whatever else the program's propagator writes. */
export type Carrier = Readonly<Record<string, string>>;

export interface SpanSpec {
  readonly name: string;
  readonly kind: 'INTERNAL' | 'PRODUCER' | 'CONSUMER';
  readonly attributes: Readonly<Record<string, string | number | undefined>>;
  /** Default: the active span. With an empty one, a new trace starts. */
  readonly from?: Carrier;
  /** It starts a trace of its own, and only points to `from`. */
  readonly detached?: boolean;
}

/** What a result adds to its span. With `error.type`, the span has failed. */
export type SpanResult = SpanSpec['attributes'];

/** Where every copy of the API's first major version keeps what an SDK has registered. */
const REGISTERED = Symbol.for('opentelemetry.js.api.1');
const shared = globalThis as { [REGISTERED]?: { readonly trace?: unknown } };

/** Null if it could not be loaded. */
let loaded: Api | null | undefined;

function load(): Api | null {
  try {
    // Not `import()`: the command that finds the SDK would go untraced, or wait and lose its place in line.
    return loadApi() as Api;
  } catch {
    process.emitWarning('an OpenTelemetry SDK is running, but Behest makes no spans: install @opentelemetry/api');
    return null;
  }
}

/** Asked each time, since an SDK may start, or be shut down, while a worker runs. */
function currentApi(): Api | undefined {
  if (shared[REGISTERED]?.trace === undefined) return undefined;
  if (loaded === undefined) loaded = load();
  return loaded ?? undefined;
}

export function isTracing(): boolean {
  return currentApi() !== undefined;
}

/** Empty when nothing is traced. */
export function activeCarrier(): Carrier {
  const api = currentApi();
  const carrier = {};
  api?.propagation.inject(api.context.active(), carrier);
  return carrier;
}

export function carrierIn(headers: HeaderList): Carrier {
  return Object.fromEntries(headers.map(([name, value]) => [String(name), value?.toString() ?? '']));
}

/** Runs `work` with a new span as the active one. Without an SDK it only runs it. */
export async function inSpan<Result>(
  { name, kind, attributes, from, detached }: SpanSpec,
  work: () => Promise<Result>,
  resultFieldsOf?: (result: Result) => SpanResult,
): Promise<Result> {
  const api = currentApi();
  if (!api) return work();
  // From the root, because the loops that read records and events keep the context in which the worker was started.
  const parent = from ? api.propagation.extract(api.ROOT_CONTEXT, from) : api.context.active();
  const creator = kind === 'CONSUMER' ? api.trace.getSpanContext(parent) : undefined;
  const options = { kind: api.SpanKind[kind], attributes, root: detached, links: creator && [{ context: creator }] };
  const span = api.trace.getTracer('behest').startSpan(name, options, parent);
  let resultFields: SpanResult = {};
  try {
    const result = await api.context.with(api.trace.setSpan(parent, span), work);
    resultFields = resultFieldsOf?.(result) ?? resultFields;
    return result;
  } catch (error) {
    resultFields = { 'error.type': errorType(error) };
    throw error;
  } finally {
    span.setAttributes(resultFields);
    if (resultFields['error.type'] !== undefined) span.setStatus({ code: api.SpanStatusCode.ERROR });
    span.end();
  }
}

/** Runs `work` in the trace that an HTTP request names, unless the server's own instrumentation has entered it. */
export function inTraceOf<Result>(headers: Headers, work: () => Result): Result {
  const api = currentApi();
  if (!api) return work();
  const active = api.context.active();
  const named = api.propagation.extract(active, Object.fromEntries(headers));
  const entered = api.trace.getSpanContext(active)?.traceId === api.trace.getSpanContext(named)?.traceId;
  return entered ? work() : api.context.with(named, work);
}

/** Publishes a record in a span of its own, which its headers name. */
export function publishTraced<Outgoing extends { readonly topic: string; readonly headers: HeaderList }, Cancellation>(
  broker: { publish(record: Outgoing, cancellation?: Cancellation): Promise<void> },
  record: Outgoing,
  cancellation?: Cancellation,
  from?: Carrier,
): Promise<void> {
  if (!isTracing() && !from) return broker.publish(record, cancellation);
  const attributes = {
    'messaging.system': 'kafka',
    'messaging.operation.name': 'send',
    'messaging.operation.type': 'send',
    'messaging.destination.name': record.topic,
  };
  return inSpan({ name: `send ${record.topic}`, kind: 'PRODUCER', attributes, from }, () => {
    // A worker without an SDK passes on what one with an SDK has stored.
    const carrier = isTracing() ? activeCarrier() : from;
    return broker.publish({ ...record, headers: [...record.headers, ...Object.entries(carrier ?? {})] }, cancellation);
  });
}
