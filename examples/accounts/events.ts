import { defineEvent } from 'behest';
import { z } from 'zod';
import { email, passwordHash as password_hash, userId as user_id, username } from './fields.js';

export const Registered = defineEvent('user_registered', {
  data: z.object({ user_id, username, email, password_hash }),
});
export const EmailChanged = defineEvent('email_changed', { data: z.object({ user_id, email }) });
export const Deleted = defineEvent('user_deleted', { data: z.object({ user_id }) });
