import { type SpawnOptions, spawn } from 'node:child_process';

/** Runs a program to its end. Its output is shown only if it fails, so that stdout stays fit for `eval`. */
export function runQuietly(command: string, args: readonly string[], options: SpawnOptions = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const child = spawn(command, args, { ...options, stdio: ['ignore', 'pipe', 'pipe'] });
    const chunks: Buffer[] = [];
    child.stdout.on('data', (chunk: Buffer) => chunks.push(chunk));
    child.stderr.on('data', (chunk: Buffer) => chunks.push(chunk));
    child.on('error', reject);
    child.on('close', (code, signal) => {
      const output = Buffer.concat(chunks).toString();
      if (code === 0) resolve(output);
      else reject(new Error(`\`${command} ${args.join(' ')}\` ended with ${signal ?? code}:\n${lastLines(output)}`));
    });
  });
}

/** The end of a program's output, which is where it says why it failed. */
export function lastLines(output: string): string {
  return output.trimEnd().split('\n').slice(-20).join('\n');
}
