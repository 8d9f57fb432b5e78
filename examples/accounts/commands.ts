import { defineCommand } from 'behest';
import { z } from 'zod';
import { email, passwordHash as password_hash, userId as user_id, username } from './fields.js';

const profile = z.object({ user_id, username, email });
const key = (input: { user_id: string }): string => input.user_id;

/** It takes a hash, because a command's data stays on its topic and an event's stays for ever. */
export const RegisterUser = defineCommand('register_user', {
  input: z.object({ user_id, username, email, password_hash }),
  result: profile,
  key,
});

export const ChangeEmail = defineCommand('change_email', { input: z.object({ user_id, email }), result: profile, key });

export const DeleteUser = defineCommand('delete_user', { input: z.object({ user_id }), key });
