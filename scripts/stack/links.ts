import { readlinkSync, symlinkSync } from 'node:fs';

// A symbolic link is made together with its content, and only if its name is free: a claim between processes that is
// never seen half written.

/** Makes the link unless it exists, and says whether it did. */
export function tryLink(path: string, content: string): boolean {
  try {
    symlinkSync(content, path);
    return true;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false;
    throw error;
  }
}

export function readLink(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOENT') return undefined;
    throw error;
  }
}
