import { readEnvelope } from '../../src/protocol/read-envelope.js';
import { Rejection } from '../../src/protocol/rejection.js';

export const RECORD_TIME = Date.UTC(2026, 0, 1);

export const address = (parts = {}) => ({
  domain: 'conduit',
  context: 'accounts',
  purpose: 'common',
  version: 'stable',
  zone: 'all',
  bucket: 'common',
  ...parts,
});

export const FULL_COMMAND = {
  schema: 1,
  id: '0b1f7d52-3c0e-4f6b-9a57-6d3f1c2e8a10',
  correlation_id: '7c9a4e0e-55d1-4b0a-8a8e-2f4f6f1d9b33',
  causation_id: '11111111-55d1-4b0a-8a8e-2f4f6f1d9b33',
  timestamp: '2026-12-21T10:15:00.000Z',
  ttl: 30000,
  authentication_bearer: 'QZXJ-bearer-KWVY',
  request: 'register_user',
  reactor: address({ purpose: '*', version: '*', zone: '*', bucket: '*' }),
  requestor: address({ context: 'web', zone: 'eu', bucket: 'shop' }),
  reply_to: { type: 'kafka', identification: 'conduit.web.replies' },
  meta_data: { created_at: '2026-12-21T10:15:00.000Z' },
  data: { user_id: '5d0c2b9e-7a41-4c55-b1de-0e6a9f3b7c21', username: 'Zoë 😀' },
};

/** The least command, with `fields` laid over it. */
export const envelope = (fields = {}) => readEnvelope({ id: 'c-1', request: 'ping', ...fields }, RECORD_TIME);

export function refusalOf(read) {
  try {
    read();
  } catch (error) {
    if (error instanceof Rejection) return error.errors[0];
    throw error;
  }
  throw new Error('nothing was refused');
}
