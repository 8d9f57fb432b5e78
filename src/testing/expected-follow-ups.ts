import type { Command, CommandTypes } from '../definition/command.js';
import type { FollowUpOptions } from '../definition/dispatch.js';
import { unwrapDataItems } from '../protocol/data-items.js';
import { Mask } from '../protocol/mask.js';
import type { SentFollowUp } from './follow-ups.js';

type TypesOf<Sent> = Sent extends Command<infer Types> ? Types : CommandTypes;

/** What `ctx.send` was given. A request's name can stand for its command. */
export type ExpectedFollowUp<Sent = Command | string> = readonly [
  command: Sent,
  input: NoInfer<TypesOf<Sent>['sent']>,
  options?: NoInfer<FollowUpOptions<TypesOf<Sent>>>,
];

interface Compared {
  readonly request: string;
  readonly input: unknown;
  readonly options?: object;
}

/** @internal Both lists in one shape, and their masks. Only the options that an expectation names are compared. */
export function followUpsSideBySide(
  sent: readonly SentFollowUp[],
  expected: readonly ExpectedFollowUp[],
): { found: Compared[]; wanted: Compared[]; masks: Mask[] } {
  const masks: Mask[] = [];
  const compared = (command: Command | string, input: unknown, options: object | undefined): Compared => {
    if (typeof command === 'string') return { request: command, input, options };
    masks.push(new Mask({ ...command.spec, dataItems: false }, input));
    return { request: command.name, input, options };
  };
  const found = sent.map(({ envelope: { request, data }, command, options }, index) => {
    const named = expected[index]?.[2];
    const picked = named && Object.keys(named).map((name) => [name, options[name as keyof FollowUpOptions]]);
    const input = command?.spec.dataItems ? unwrapDataItems(data) : data;
    return compared(command ?? request, input, picked && Object.fromEntries(picked));
  });
  return { found, wanted: expected.map(([command, input, options]) => compared(command, input ?? {}, options)), masks };
}
