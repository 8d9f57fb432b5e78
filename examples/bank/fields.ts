import { z } from 'zod';

export const accountNumber = z.string().regex(/^\d{3}-\d{3}$/, 'must look like 123-456');

/** Text, so that no amount is ever rounded on its way. */
export const decimal = z
  .string()
  .regex(/^-?\d{1,30}(\.\d{1,30})?$/, 'must be a decimal number as text, such as "50.23"');
