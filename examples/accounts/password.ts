import { randomBytes, scrypt } from 'node:crypto';

/** 32 MiB for each hash. */
const COST = { N: 2 ** 15, r: 8, p: 3, maxmem: 2 ** 26 };

/** Gives `scrypt$N$r$p$salt$key`. The cost is part of it, so that it can be raised later. */
export function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16);
  return new Promise((resolve, reject) => {
    scrypt(password.normalize('NFKC'), salt, 32, COST, (error, key) => {
      if (error) reject(error);
      else resolve(['scrypt', COST.N, COST.r, COST.p, salt.toString('base64url'), key.toString('base64url')].join('$'));
    });
  });
}
