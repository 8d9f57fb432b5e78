import { pino } from 'pino';
import type { Command } from '../definition/command.js';
import type { DispatchOptions } from '../definition/dispatch.js';
import type { DomainEvent } from '../definition/event.js';
import type { Service } from '../definition/service.js';
import { Mask } from '../protocol/mask.js';
import { type Check, type Observed, resultOf } from './checks.js';
import type { Answer } from './request-stubs.js';
import { startTestService, type TestServiceOptions } from './test-service.js';

export interface CommandStep {
  readonly command: Command;
  readonly input: unknown;
  readonly options: DispatchOptions | undefined;
}

interface EventsStep {
  readonly stream: string;
  readonly events: readonly DomainEvent[];
}

interface ReplyStep {
  readonly asked: Command;
  readonly answer: unknown;
}

export interface Script {
  readonly service: Service;
  readonly options: Omit<TestServiceOptions, 'log' | 'logLevel'> & { readonly tenant?: string };
  readonly given: readonly (CommandStep | EventsStep | ReplyStep)[];
}

/** Given events are history: nothing may act on them again. Projections only describe them. */
function withProjectionsOnly(service: Service): Service {
  const { sourced } = service;
  if (!sourced) return service;
  const subscriptions = new Map([...sourced.subscriptions].filter(([, { work }]) => work.kind === 'projection'));
  return { ...service, sourced: { ...sourced, subscriptions } };
}

/** Plays a scenario on a service of its own. `checks` is read only once the command has ended. */
export async function play({ service, options, given }: Script, when: CommandStep, checks: Check[]): Promise<void> {
  const { tenant, ...rest } = options;
  const logged: { command_id?: string; cause?: string }[] = [];
  const log = pino({ level: 'error' }, { write: (line) => void logged.push(JSON.parse(line)) });
  const running = await startTestService(withProjectionsOnly(service), { ...rest, log });
  let position = 0;
  const masks: Mask[] = [];

  const observe = async ({ command, input, options: more }: CommandStep): Promise<Observed> => {
    masks.push(new Mask({ ...command.spec, dataItems: false }, input));
    const reply = await running.dispatch(command, input, more);
    const id = reply.envelope.causation_id;
    await running.caughtUp();
    const events: DomainEvent[] = [];
    for await (const event of service.sourced ? running.worker.events({ tenant }).readAll({ after: position }) : []) {
      if (event.causationId === id) events.push({ type: event.type, data: event.data });
      position = event.position;
    }
    return {
      request: command.name,
      reply,
      cause: logged.find((line) => line.command_id === id)?.cause,
      events,
      followUps: running.followUpsOf(id),
      masks,
      types: service.sourced?.events ?? new Map(),
      stateOf: (aggregate, instance) => running.stateOf(aggregate, instance, { tenant }),
    };
  };

  try {
    for (const step of given) {
      if ('command' in step) resultOf(await observe(step), `the earlier command ${step.command.name}`);
      else if ('asked' in step) running.givenReply(step.asked, step.answer as Answer);
      else if (step.events.length > 0) await running.worker.events({ tenant }).append(step.stream, step.events);
      await running.caughtUp();
    }
    const observed = await observe(when);
    for (const check of Object.freeze(checks)) await check(observed);
  } finally {
    await running.stop();
  }
}
