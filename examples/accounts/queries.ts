import { defineQuery } from 'behest';
import { z } from 'zod';
import { email, username } from './fields.js';

type Profile = { user_id: string; username: string; email: string };

const PROFILES = 'select user_id, username, email from users';

// The filters have the commands' own schemas, so a name or an address is found in any case.
export const UserByUsername = defineQuery('user_by_username', {
  filters: z.object({ username }),
  async run(filters, { db }) {
    const { rows } = await db.query<Profile>(`${PROFILES} where username = $1`, [filters.username]);
    return rows[0] ?? null;
  },
});

export const UserByEmail = defineQuery('user_by_email', {
  filters: z.object({ email }),
  async run(filters, { db }) {
    const { rows } = await db.query<Profile>(`${PROFILES} where email = $1`, [filters.email]);
    return rows[0] ?? null;
  },
});
