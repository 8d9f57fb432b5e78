type Class = abstract new (...args: never[]) => unknown;

/**
 * Makes `instanceof` accept the same error class of another copy of Behest, as when a test resets Jest's modules or
 * the command line is installed apart from the service. The build calls it: see scripts/build/brand-errors.ts.
 */
export function brandError(type: Class, name: string): void {
  if (!(type.prototype instanceof Error) || Object.hasOwn(type, Symbol.hasInstance)) return;
  const brand = Symbol.for(`behest:${name}`);
  Object.defineProperty(type.prototype, brand, { value: true });
  Object.defineProperty(type, Symbol.hasInstance, {
    value(this: Class, value: unknown): boolean {
      try {
        // A subclass inherits this method, and must not accept every instance of its parent.
        if (this !== type) return Function.prototype[Symbol.hasInstance].call(this, value);
        return typeof value === 'object' && value !== null && brand in value;
      } catch {
        // Users' code can throw a Proxy that throws in its turn.
        return false;
      }
    },
  });
}
