import { z } from 'zod';

export const accountNumber = z.string().regex(/^\d{3}-\d{3}$/, 'must look like 123-456');

const AS_TEXT = 'must be a decimal number as text, such as "50.23"';

/** What a sender may give. It is text, so that no amount is ever rounded on its way. */
export const decimal = z.string(AS_TEXT).regex(/^-?\d{1,30}(\.\d{1,30})?$/, AS_TEXT);

/** A sum of amounts. It has no limit, or a large enough balance could not take a refund. */
export const balance = z.string().regex(/^-?\d+(\.\d+)?$/, AS_TEXT);
