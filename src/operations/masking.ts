import type { Service } from '../definition/service.js';
import type { Envelope } from '../protocol/envelope.js';
import { Mask } from '../protocol/mask.js';

/**
 * Whatever shows a command to a person takes its data from this mask, and passes any text about it through the mask.
 * A request that the service does not know may be a misspelt one, so it gets the sensitive fields of all commands.
 */
export function maskOf(service: Service, command: Pick<Envelope, 'request' | 'data'> | undefined): Mask {
  if (!command) return new Mask({}, undefined);
  const everyField = (): string[] => [...service.handlers.values()].flatMap((one) => one.command.spec.sensitive ?? []);
  const spec = service.handlers.get(command.request)?.command.spec ?? { sensitive: everyField() };
  return new Mask(spec, command.data);
}
