import { z } from 'zod';

// Lower-cased on the way in, so that claims, events and lookups all see one spelling.
export const username = z
  .string()
  .trim()
  .max(64, 'must have at most 64 characters')
  .regex(/^[a-z\d]+$/i, 'must have only letters and digits')
  .toLowerCase();

export const email = z
  .string()
  .trim()
  .max(254, 'must have at most 254 characters')
  .toLowerCase()
  .pipe(z.email('must be an email address'));

export const userId = z.uuid().toLowerCase();

export const passwordHash = z.string().min(1).max(500);
