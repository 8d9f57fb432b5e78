import { defineCommand } from 'behest';
import { z } from 'zod';

export const RegisterUser = defineCommand('register_user', {
  input: z.object({ user_id: z.uuid(), email: z.email().toLowerCase(), username: z.string().min(1) }),
  result: z.object({ user_id: z.uuid() }),
  key: (input) => input.user_id,
});
