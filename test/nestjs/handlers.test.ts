import {
  BadRequestException,
  ConflictException,
  Controller,
  ForbiddenException,
  HttpException,
  Inject,
  Injectable,
  Module,
  NotFoundException,
  Scope,
  ServiceUnavailableException,
  UseGuards,
} from '@nestjs/common';
import { REQUEST } from '@nestjs/core';
import { type Context, defineCommand, defineQuery, handle } from 'behest';
import { BehestModule, Handle } from 'behest/nestjs';
import { scenario } from 'behest/testing';
import { describe, expect, it, vi } from 'vitest';
import { z } from 'zod';
import { Greet, identity, startApp, startRoot } from './application.js';

@Injectable()
class Words {
  hello = 'Hello';
}

@Injectable()
class Greeter {
  constructor(readonly words: Words) {}

  @Handle(Greet)
  greet({ name }: { name: string }) {
    return `${this.words.hello}, ${name}`;
  }
}

const greeting = { ok: true, result: 'Hello, Kim' };
const kim = { name: 'Kim' };

describe('a method with @Handle', () => {
  @Module({ providers: [Greeter, Words] })
  class Feature {}
  class Subclass extends Greeter {}
  @Controller()
  class InController extends Greeter {}
  const made = { inject: [Words], useFactory: (words: Words) => new Greeter(words) };
  const again = { provide: 'again', inject: [Greeter], useFactory: (same: Greeter) => same };

  it.each(
    Object.entries({
      'in an imported module': { imports: [Feature] },
      'that is inherited': { providers: [Words, Subclass] },
      'of a controller': { providers: [Words], controllers: [InController] },
      'of what a factory makes': { providers: [Words, { provide: 'greeter', ...made }] },
      'of a provider with three tokens': { providers: [Words, Greeter, again, { provide: 'a', useExisting: Greeter }] },
    }),
  )('answers the injected client: one %s', async (_, metadata) => {
    const { client } = await startApp(metadata);
    expect(await client.request(Greet, kim)).toMatchObject(greeting);
  });

  it("takes the options of handle, and its steps have the provider as 'this'", async () => {
    @Injectable()
    class Guarded {
      banned = 'Sam';
      @Handle(Greet, {
        prepare(this: Guarded, { name }) {
          return { allowed: name !== this.banned };
        },
        authorize: ({ allowed }) => allowed,
        unique: ({ name }) => [{ field: 'name', value: name }],
        middleware: [async (_, next) => `${await next()}!`],
        retry: { attempts: 5, backoffMs: 0 },
      })
      greet(_: unknown, { attempt }: Context) {
        if (attempt < 5) throw new Error('not yet');
        return attempt;
      }
    }
    const { client } = await startApp({ providers: [Guarded] });
    expect(await client.request(Greet, kim)).toMatchObject({ result: '5!' });
    expect(await client.request(Greet, kim)).toMatchObject({ errors: [{ title: 'CommandHandler.AlreadyTaken' }] });
    expect(await client.request(Greet, { name: 'Sam' })).toMatchObject({ status: 403 });
  });

  it('passes a limit and a breaker on, and handle checks them', async () => {
    class Limited {
      @Handle(Greet, { limit: { concurrency: 2 }, breaker: { after: 7 } })
      greet() {}
    }
    const { worker } = await startApp({ providers: [Limited] }, { worker: false });
    expect(worker.service.handlers.get('greet')).toMatchObject({ limit: { concurrency: 2 }, breaker: { after: 7 } });
    expect(() => Handle(Greet, { breaker: { after: 0 } })).toThrow('breaker.after');
  });

  it('gets a new instance for each command if it depends on the request, which is then its ctx', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Current {
      constructor(@Inject(REQUEST) readonly ctx: Context) {}
    }
    @Injectable()
    class Scoped {
      steps = 0;
      constructor(readonly current: Current) {}
      @Handle(Greet, {
        prepare(this: Scoped) {
          this.steps++;
        },
      })
      greet() {
        return [this.current.ctx.command.id, ++this.steps];
      }
    }
    const { client } = await startApp({ providers: [Current, Scoped] });
    const replies = await Promise.all(['a', 'b'].map((id) => client.request(Greet, kim, { id })));
    expect(replies).toMatchObject([{ result: ['a', 2] }, { result: ['b', 2] }]);
  });

  it('can be replaced by a spy, and its provider by a mock', async () => {
    const real = await startApp({ providers: [Greeter, Words] });
    vi.spyOn(real.app.get(Greeter), 'greet').mockReturnValue('spied');
    expect(await real.client.request(Greet, kim)).toMatchObject({ result: 'spied' });
    const mocked = await startApp({ providers: [{ provide: Greeter, useValue: { greet: () => 'mocked' } }] });
    expect(await mocked.client.request(Greet, kim)).toMatchObject({ result: 'mocked' });
  });

  it('runs in a scenario', async () => {
    const { worker } = await startApp({ providers: [Greeter, Words] }, { worker: false });
    await scenario(worker.service).when(Greet, kim).thenResult('Hello, Kim');
  });
});

it('forRootAsync takes its options from providers, and the client follows the namespace', async () => {
  @Module({ providers: [Words], exports: [Words] })
  class Settings {}
  const useFactory = async ({ hello }: Words) => ({
    identity,
    namespace: hello,
    handlers: [handle(Greet, { run: ({ name }) => `${hello}, ${name}` })],
  });
  const { client } = await startRoot({
    imports: [BehestModule.forRootAsync({ imports: [Settings], inject: [Words], useFactory })],
  });
  expect(await client.request(Greet, kim)).toMatchObject(greeting);
});

describe('an HttpException', () => {
  const refusal = (status, code, detail) => ({ status, title: `CommandHandler.HandleSpecificError.${code}`, detail });

  async function throwing(error: Error) {
    const run = vi.fn(() => Promise.reject(error));
    const { client } = await startApp({}, { handlers: [handle(Greet, { run, retry: { backoffMs: 0 } })] });
    const { status, errors } = await client.request(Greet, kim);
    return { status, errors, attempts: run.mock.calls.length };
  }

  it.each([
    [new NotFoundException('no such order'), [refusal(404, 'not_found', 'no such order')]],
    [new ForbiddenException(), [refusal(403, 'forbidden', 'Forbidden')]],
    [new ConflictException({ code: 'sold_out', message: 'none left' }), [refusal(409, 'sold_out', 'none left')]],
    [new ConflictException('none left', { errorCode: 'sold_out' }), [refusal(409, 'sold_out', 'none left')]],
    [new BadRequestException(['a', 'b']), [refusal(400, 'bad_request', 'a'), refusal(400, 'bad_request', 'b')]],
    [new HttpException('gone away', 499), [refusal(499, '499', 'gone away')]],
  ])('is a refusal, with one attempt: %s', async (error, errors) => {
    expect(await throwing(error)).toEqual({ status: error.getStatus(), errors, attempts: 1 });
  });

  it('is retried like any error if it is a 5xx, and its message stays private', async () => {
    const failed = await throwing(new ServiceUnavailableException('db-7 is down'));
    expect(failed).toMatchObject({ status: 500, attempts: 3 });
    expect(JSON.stringify(failed)).not.toContain('db-7');
  });

  it("is a refusal from the service's middleware, and from a query over HTTP", async () => {
    const refuse = () => Promise.reject(new NotFoundException());
    const queries = [defineQuery('find', { filters: z.object({}), run: refuse })];
    const { client, worker } = await startApp({ providers: [Greeter, Words] }, { middleware: [refuse], queries });
    expect(await client.request(Greet, kim)).toMatchObject({ status: 404 });
    const response = await worker.running.fetch(new Request('http://localhost/queries/find'));
    expect([response.status, await response.text()]).toEqual([404, expect.stringContaining('not_found')]);
  });
});

describe('a mistake is refused by name:', () => {
  it('a provider that two modules list', async () => {
    @Module({ providers: [Greeter, Words] })
    class Feature {}
    await expect(startApp({ imports: [Feature], providers: [Greeter, Words] })).rejects.toThrow(
      'the command greet has two handlers: Greeter.greet in AppModule and Greeter.greet in Feature',
    );
  });

  it('a guard, which would not run', async () => {
    const guard = { canActivate: () => false };
    class OnMethod {
      @UseGuards(guard)
      @Handle(Greet)
      greet() {}
    }
    @UseGuards(guard)
    class OnClass extends Greeter {}
    for (const provider of [OnMethod, OnClass]) {
      await expect(startApp({ providers: [provider, Words] })).rejects.toThrow(
        `${provider.name}.greet in AppModule has @UseGuards`,
      );
    }
  });

  it('a misspelt option, a static method and a second forRoot', async () => {
    const Other = defineCommand('other', { input: z.object({}) });
    expect(() => Handle(Other, { authorise: () => false })).toThrow('has no option "authorise"');
    expect(() => Handle(Other)(Greeter, 'make', { value() {} })).toThrow('not static');
    await expect(startApp({}, { redisURL: 'x' })).rejects.toThrow('has no option "redisURL"');
    await expect(startApp({}, { redisURL: 'x', worker: false })).rejects.toThrow('has no option "redisURL"');
    await expect(startApp({ imports: [BehestModule.forRoot({ identity })] })).rejects.toThrow('imported twice');
  });
});
