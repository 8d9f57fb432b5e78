import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Command } from 'commander';
import type { Registry } from '../../codec/avro/registry.js';
import { stringifyJson } from '../../codec/json/json.js';
import { readRegistrySettings } from '../../settings/registry.js';
import { EXIT } from '../exit-codes.js';
import * as value from '../input/flag-values.js';
import { loadService } from '../input/load-service.js';
import { complain, print } from '../output/print.js';
import type { Finding, Selection, Subject } from './schemas/subjects.js';

const HELP = `
Examples:
  behest schemas export service.ts --out avro
  behest schemas check service.ts --reply-topic shop.web.replies
  behest schemas register service.ts --reply-topic shop.web.replies

The registry is at SCHEMA_REGISTRY_URL; export needs none. The topics for
commands are those of a worker: BEHEST_TOPIC, or <namespace>.commands.

Exit codes:
  0  done, or every schema is compatible
  1  wrong usage, a schema that cannot be derived, or a registry out of reach
  2  a schema is incompatible, and register has added none`;

const loadSubjects = () => import('./schemas/subjects.js');

function indented(schema: unknown): string {
  try {
    return JSON.stringify(schema, null, 2);
  } catch {
    // A default may be a bigint.
    return stringifyJson(schema);
  }
}

async function exportSchemas(path: string, flags: Selection & { readonly out?: string }): Promise<void> {
  const { out } = flags;
  const schemas = (await loadSubjects()).schemasOf(await loadService(path), flags);
  if (out !== undefined) mkdirSync(out, { recursive: true });
  for (const { encoder } of schemas) {
    const { schema, shape } = encoder;
    const text = indented(schema);
    if (out === undefined) {
      await print(schema, () => text.split('\n'));
    } else {
      const file = join(out, `${shape.name}.avsc`);
      writeFileSync(file, `${text}\n`);
      await print({ file }, () => [`Wrote ${file}`]);
    }
  }
}

function report({ subject, status, id, detail }: Finding): Promise<void> {
  return print({ subject, status, id, detail }, () => [
    `${status.padEnd(12)}  ${subject}${id === undefined ? '' : `  id ${id}`}`,
    ...(detail === undefined ? [] : [`  ${detail}`]),
  ]);
}

async function withSubjects(
  path: string,
  flags: Selection,
  work: (subjects: readonly Subject[], registry: Registry) => Promise<void>,
): Promise<void> {
  const service = await loadService(path);
  const { registry: access } = readRegistrySettings(service.options ?? {});
  if (access instanceof TypeError) throw access;
  const subjects = (await loadSubjects()).subjectsOf(service, flags);
  const registry = new (await import('../../codec/avro/registry.js')).Registry(access, true);
  await work(subjects, registry).finally(() => registry.api.close());
}

async function examineAll(subjects: readonly Subject[], registry: Registry, force = false): Promise<Finding[]> {
  const { examine } = await loadSubjects();
  const findings: Finding[] = [];
  for (const subject of subjects) findings.push(await examine(subject, registry, force));
  return findings;
}

const isIncompatible = ({ status }: Finding): boolean => status === 'incompatible';

function check(path: string, flags: Selection): Promise<void> {
  return withSubjects(path, flags, async (subjects, registry) => {
    const findings = await examineAll(subjects, registry);
    for (const finding of findings) await report(finding);
    if (findings.some(isIncompatible)) process.exitCode = EXIT.refused;
  });
}

function register(path: string, flags: Selection & { readonly force?: boolean }): Promise<void> {
  return withSubjects(path, flags, async (subjects, registry) => {
    const findings = await examineAll(subjects, registry, flags.force);
    if (findings.some(isIncompatible)) {
      for (const finding of findings.filter(isIncompatible)) await report(finding);
      complain('nothing was registered');
      process.exitCode = EXIT.refused;
      return;
    }
    for (const [index, { name, topic, encoder }] of subjects.entries()) {
      const status = findings[index]?.status === 'unchanged' ? 'unchanged' : 'registered';
      await report({ subject: name, status, id: await registry.idOf(topic, encoder) });
    }
  });
}

export function declareSchemas(program: Command): void {
  const schemas = program
    .command('schemas')
    .description("export, check and register a service's Avro schemas")
    .addHelpText('after', HELP);
  const declare = (name: string, description: string): Command =>
    schemas
      .command(name)
      .description(description)
      .argument('<module>', 'the file whose default export is the service')
      .option('--request <name>', 'only this command; may be repeated (default: all)', repeated(String))
      .addHelpText('after', HELP);
  const withTopics = (command: Command): Command =>
    command
      .option('--topic <topic>', "a topic for commands; may be repeated (default: a worker's)", repeated(value.topic))
      .option('--reply-topic <topic>', 'a topic for replies; may be repeated (default: none)', repeated(value.topic));

  declare('export', 'print the schemas of the commands and their replies')
    .option('--out <folder>', 'write each to a .avsc file there')
    .action(exportSchemas);
  withTopics(declare('check', 'compare the schemas with the newest in the registry')).action(check);
  withTopics(declare('register', 'add the schemas to the registry, if all are compatible'))
    .option('--force', "go by the registry's rule of compatibility alone")
    .action(register);
}

function repeated(read: (text: string) => string): (text: string, earlier?: string[]) => string[] {
  return (text, earlier = []) => [...earlier, read(text)];
}
