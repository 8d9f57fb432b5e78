// A sender: it imports the commands, and no handler.
import { randomUUID } from 'node:crypto';
import { createServer, type IncomingMessage, type Server } from 'node:http';
import { type Client, DispatchTimeout, type ReplyError } from 'behest';
import { z } from 'zod';
import { RegisterUser } from './commands.js';
import { hashPassword } from './password.js';

type Answer = { status: number; body: object };

const MAX_BODY_BYTES = 16_384;
const SignUp = z.object({ user: z.record(z.string(), z.unknown()) });

const problem = (status: number, detail: string): Answer => ({ status, body: { errors: { body: [detail] } } });

function invalid(errors: readonly ReplyError[]): Answer {
  const byField: Record<string, string[]> = {};
  for (const { field = 'body', detail } of errors) {
    const name = field === 'password_hash' ? 'password' : field;
    byField[name] = [...(byField[name] ?? []), detail];
  }
  return { status: 422, body: { errors: byField } };
}

async function register(client: Client, { username, email, password }: Record<string, unknown>): Promise<Answer> {
  // The password goes no further than this line, so no topic, store or log can hold it.
  const password_hash = typeof password === 'string' && password !== '' ? await hashPassword(password) : undefined;
  const input = await RegisterUser.validate({ user_id: randomUUID(), username, email, password_hash });
  if (!input.ok) return invalid(input.errors);

  const reply = await client.request(RegisterUser, input.value, { consistency: 'strong' });
  if (reply.ok) return { status: 201, body: { user: reply.result } };
  if (reply.status === 422) return invalid(reply.errors);
  throw new Error(`register_user was answered with ${reply.errors[0]?.title}`);
}

/** Undefined if it is too large. The rest is read and dropped, so that the sender can hear why. */
async function readBody(request: IncomingMessage): Promise<string | undefined> {
  const chunks: Buffer[] = [];
  let size = 0;
  for await (const chunk of request) {
    size += chunk.length;
    if (size <= MAX_BODY_BYTES) chunks.push(chunk);
  }
  return size > MAX_BODY_BYTES ? undefined : Buffer.concat(chunks).toString();
}

function userIn(body: string): Record<string, unknown> | undefined {
  try {
    return SignUp.parse(JSON.parse(body)).user;
  } catch {
    // Never logged: a syntax error quotes the text around it, which may be the password.
    return undefined;
  }
}

async function route(client: Client, request: IncomingMessage): Promise<Answer> {
  if (request.method !== 'POST' || request.url !== '/api/users') return problem(404, 'there is only POST /api/users');
  const body = await readBody(request);
  if (body === undefined) return problem(413, `must have at most ${MAX_BODY_BYTES} bytes`);
  const user = userIn(body);
  return user ? register(client, user) : problem(400, 'must be JSON like {"user":{"username","email","password"}}');
}

function failed(error: unknown): Answer {
  console.error(error);
  if (error instanceof DispatchTimeout)
    return problem(504, 'there was no answer in time: the user may yet be registered');
  return problem(500, 'the user could not be registered');
}

/** Answers `POST /api/users`. It is not yet listening. */
export function createWebFront(client: Client): Server {
  return createServer(async (request, response) => {
    const { status, body } = await route(client, request).catch(failed);
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  });
}
