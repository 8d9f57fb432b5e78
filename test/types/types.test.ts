// Compiles fixtures/ against the package's declarations. An `@ts-expect-error` that meets no error is itself one.
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import * as behest from 'behest';
import * as testing from 'behest/testing';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Project, root } from './project.js';
import { type PublicDeclaration, publicDeclarations } from './public-declarations.js';

const folder = join(root, 'test/types/fixtures');
const fixtures = readdirSync(folder);

/** A handler's mistake, and what the compiler's message must say. */
const mistakes = {
  'wrong-field': ['{ run: (input) => ({ id: input.emial, at: new Date() }) }', /'emial' does not exist.*'email'/],
  'wrong-result': ['{ run: async () => ({ id: 7, at: new Date() }) }', /'number' is not assignable to type 'string'/],
  'missing-result': ['{ run: () => ({ id: "" }) }', /Property 'at' is missing/],
  'wrong-step': ['{ authorise: () => true, run: () => ({ id: "", at: new Date() }) }', /'authorise' does not exist/],
  'wrong-claim': ['{ unique: () => [{ field: "a" }], run: () => ({ id: "", at: new Date() }) }', /'value' is missing/],
};

const IN_SCOPE = [
  ...Object.keys({ ...behest, ...testing }),
  ...['type Middleware', 'z', 'PlaceOrder', 'CloseBooks', 'client', 'service', 'ctx', 'input'],
];

/** An `@example` as a module, which imports each name in scope that the example does not declare itself. */
function moduleOf(example: string): string {
  const names = IN_SCOPE.filter((name) => !example.includes(`const ${name} =`));
  return `import { ${names.join(', ')} } from './example-scope.js';\n${example}`;
}

const project = new Project();
let declarations: PublicDeclaration[];
let examples: { place: string; code: string; file: string }[];
let errors: string[];
const errorsIn = (file) => errors.filter((error) => error.startsWith(`${file}(`));

beforeAll(async () => {
  await project.install();
  cpSync(folder, project.folder, { recursive: true });
  for (const [name, [spec]] of Object.entries(mistakes)) {
    const imports = "import { handle } from 'behest';\nimport { Register } from './commands.js';";
    project.write(`${name}.ts`, `${imports}\nhandle(Register, ${spec});`);
  }
  declarations = publicDeclarations(project.dist, ['index.d.ts', 'testing/index.d.ts', 'nestjs/index.d.ts']);
  examples = declarations
    .flatMap(({ place, examples }) => examples.map((code) => ({ place, code })))
    .map((example, index) => ({ ...example, file: `example-${index}.ts` }));
  for (const { file, code } of examples) project.write(file, moduleOf(code));
  const written = [...Object.keys(mistakes).map((name) => `${name}.ts`), ...examples.map(({ file }) => file)];
  errors = await project.compile([...fixtures, ...written], {
    noEmit: true,
    experimentalDecorators: true,
  });
});
afterAll(() => project.remove());

test.each(fixtures)('%s compiles, but for the lines that must not', (file) => {
  expect(errorsIn(file)).toEqual([]);
});

test('the declarations are sound without their internal members', () => {
  expect(errors.filter((error) => !/^[\w-]+\.ts\(/.test(error))).toEqual([]);
});

test.each(Object.entries(mistakes))('%s gives one short error that names the mistake', (name, [, message]) => {
  const [error, ...more] = errorsIn(`${name}.ts`);
  expect(more).toEqual([]);
  expect(error).toMatch(message);
  expect(error).not.toMatch(/Zod|StandardSchema|overload/);
  expect(error.length).toBeLessThan(1000);
});

test('every export, and every member that one leads to, has a comment for an editor to show', () => {
  const places = declarations.map(({ place }) => place);
  // The walk reaches inherited members, members of inline types, and the other entry points.
  expect(places).toContain('settings/limits.d.ts Limits.maxDepth');
  expect(places).toContain('definition/decider.d.ts AggregateSpec.snapshot.every');
  expect(places).toContain('nestjs/worker.d.ts BehestWorker.running');
  expect(declarations.filter(({ comment }) => comment === '').map(({ place }) => place)).toEqual([]);
});

test('every example in those comments compiles', () => {
  expect(examples.find(({ place }) => place.endsWith(' defineService'))?.code).toContain('defineService({');
  expect(examples.flatMap(({ place, file }) => errorsIn(file).map((error) => `${place}: ${error}`))).toEqual([]);
});

test('the exported types are these, and each is a promise', () => {
  const index = readFileSync(join(project.dist, 'index.d.ts'), 'utf8');
  const names = Array.from(index.matchAll(/export (type )?\{([^}]*)\}/g)).flatMap(([, onlyTypes, list]) =>
    list.split(',').flatMap((entry) => (onlyTypes || /\btype /.test(entry) ? (/\w+\s*$/.exec(entry) ?? []) : [])),
  );
  expect(names.map((name) => name.trim()).sort()).toEqual([
    ...['Address', 'Aggregate', 'Claim', 'Client', 'ClientOptions', 'Command', 'CommandTypes', 'Context'],
    ...['DispatchOptions', 'DomainEvent', 'Envelope', 'EventLog', 'EventOf', 'EventType', 'Facade', 'Handler'],
    ...['HttpClient', 'Id'],
    ...['IdType', 'Logger', 'Middleware', 'Principal', 'Query', 'QueryReply', 'RecordedEvent', 'Reply', 'ReplyError'],
    ...['RequestOptions', 'Schedule', 'SendOptions', 'Service', 'Sql', 'Subscription', 'Worker', 'WorkerOptions'],
  ]);
});
