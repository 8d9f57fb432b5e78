import { Module, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { defineCommand } from 'behest';
import { BehestClient, BehestModule, type BehestOptions, BehestWorker } from 'behest/nestjs';
import { onTestFinished } from 'vitest';
import { z } from 'zod';

export const identity = { domain: 'shop', context: 'nest' };
export const Greet = defineCommand('greet', { input: z.object({ name: z.string() }) });

/** Starts a root module in memory, and closes it when the test ends. */
export async function startRoot({ imports = [], ...metadata }: ModuleMetadata, backend?: BehestOptions['backend']) {
  const forTest = BehestModule.forTest({
    ...(backend && { backend }),
    logLevel: 'silent',
    stopTimeoutMs: 60_000,
    client: { timeoutMs: 60_000 },
  });
  @Module({ ...metadata, imports: [...imports, forTest] })
  class AppModule {}
  const app = await NestFactory.createApplicationContext(AppModule, { logger: false, abortOnError: false });
  onTestFinished(() => app.close());
  return { app, client: app.get(BehestClient), worker: app.get(BehestWorker) };
}

export function startApp({ imports = [], ...metadata }: ModuleMetadata, options: Partial<BehestOptions> = {}) {
  return startRoot(
    { ...metadata, imports: [...imports, BehestModule.forRoot({ identity, ...options })] },
    options.backend,
  );
}
