import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, it } from 'vitest';
import { behest, project, ROOT } from '../cli/behest.js';
import { uniqueName } from '../support/kafka.js';
import { removeFromServers } from '../support/service.js';

const NAME = uniqueName('nest');
afterAll(() => removeFromServers(NAME));

const cwd = project({
  'app.module.ts': `
import { forwardRef, Inject, Injectable, Module } from '@nestjs/common';
import { defineCommand } from 'behest';
import { BehestModule, Handle } from 'behest/nestjs';
import { z } from 'zod';

const [Place, Cancel] = ['place', 'cancel'].map((name) => defineCommand(name, { input: z.object({}) }));
const connect = () => { throw new Error('a provider connected'); };

@Injectable()
class Config {
  constructor(@Inject('name') readonly name: string, @Inject(forwardRef(() => Reader)) readonly reader: unknown) {}
  onModuleInit() { connect(); }
}
@Injectable()
class Reader {
  constructor(@Inject(forwardRef(() => Config)) readonly config: unknown) {}
}
const name = { provide: 'name', inject: ['value'], useFactory: async (value: string) => value };
const pool = { provide: 'pool', useFactory: connect };
@Module({ providers: [Config, Reader, name, pool, { provide: 'value', useValue: '${NAME}' }], exports: [Config] })
export class SettingsModule {}

class Orders {
  constructor() { connect(); }
  @Handle(Place) place() {}
}
class Cancellations {
  @Handle(Cancel) cancel() {}
}
const useFactory = (config: Config) => ({ identity: { domain: 'a', context: 'b' }, namespace: config.name, partitions: 1 });
@Module({
  imports: [BehestModule.forRootAsync({ imports: [SettingsModule], inject: [Config], useFactory })],
  providers: [Orders, { provide: Cancellations, useFactory: connect }],
})
export class AppModule {}`,
  'feature.mjs': `
import { Module } from '@nestjs/common';
export class Feature {}
Module({ imports: [] })(Feature);`,
});
symlinkSync(join(ROOT, 'node_modules/@nestjs'), join(cwd, 'node_modules/@nestjs'));

it("an operator command reads an application's handlers and options, and starts none of its providers", async () => {
  const { stdout, stderr } = await behest(['describe', 'app.module.ts', '--json'], { cwd });
  expect(stderr).toBe('');
  for (const part of ['"place"', '"cancel"', `"${NAME}.commands"`]) expect(stdout).toContain(part);
});

it('behest run refuses an application, whose handlers would have no providers', async () => {
  expect(await behest(['run', 'app.module.ts'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('start it by its main file'),
  });
});

it('a module that does not import BehestModule is named', async () => {
  expect(await behest(['describe', 'feature.mjs'], { cwd })).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('Feature does not import BehestModule'),
  });
});
