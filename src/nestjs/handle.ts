import type { Command, CommandTypes } from '../definition/command.js';
import { type HandlerSpec, handle } from '../definition/handler.js';

/** The type of the validated input that a command's handler receives, as in `InputOf<typeof PlaceOrder>`. */
export type InputOf<Given extends Command> = NonNullable<Given['types']>['input'];

export type HandleOptions = Omit<HandlerSpec<CommandTypes, unknown, boolean>, 'run'>;

/** One use of `@Handle`. */
export interface HandlerMethod {
  readonly command: Command;
  readonly options: HandleOptions;
  readonly key: string | symbol;
}

type Run<Spec extends { run(...given: never[]): unknown }> = (
  ...given: Parameters<Spec['run']>
) => ReturnType<Spec['run']>;

const METHODS = 'behest:handlers';

/** The handlers of a class, with those that it inherits. */
export function handlerMethodsOf(prototype: object): readonly HandlerMethod[] {
  return Reflect.getMetadata(METHODS, prototype) ?? [];
}

/**
 * A decorator that makes a provider's method the `run` step of a command's handler. The method receives the input and
 * `ctx`, and returns the result. `options` are the other options of `handle`. In `prepare`, `authorize` and `unique`,
 * `this` is the provider.
 */
export function Handle<Types extends CommandTypes, Added = unknown, const Transactional extends boolean = false>(
  command: Command<Types>,
  options: Omit<HandlerSpec<NoInfer<Types>, Added, Transactional>, 'run'> = {},
): <Method extends Run<HandlerSpec<Types, Added, Transactional>>>(
  prototype: object,
  key: string | symbol,
  descriptor: TypedPropertyDescriptor<Method>,
) => void {
  // A mistake is refused here, where the stack shows which method has it.
  handle(command as Command, { ...(options as HandleOptions), run: () => undefined });
  return (prototype, key, descriptor) => {
    if (typeof prototype !== 'object' || typeof descriptor?.value !== 'function' || 'run' in options) {
      throw new TypeError(
        `@Handle(${command.name}) must be on a method that is not static, and takes no option run. ` +
          'It needs "experimentalDecorators" in tsconfig.json, as NestJS does',
      );
    }
    // A subclass may give an inherited method other options.
    const others = handlerMethodsOf(prototype).filter((had) => had.key !== key || had.command.name !== command.name);
    Reflect.defineMetadata(METHODS, [...others, { command, options, key }], prototype);
  };
}
