// A user's project in a scratch folder, with the package built from src/ and installed under node_modules.
import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const root = fileURLToPath(new URL('../..', import.meta.url));

export function run(program: string, args: string[], options: object) {
  return new Promise<{ ok: boolean; stdout: string; stderr: string }>((resolve) => {
    execFile(program, args, { timeout: 100_000, ...options }, (error, stdout, stderr) => {
      resolve({ ok: !error, stdout, stderr: stderr || (error?.message ?? '') });
    });
  });
}

const tsc = (args: string[], cwd: string) => run(join(root, 'node_modules/.bin/tsc'), args, { cwd });

export class Project {
  readonly folder = mkdtempSync(join(tmpdir(), 'behest-project-'));
  readonly dist = join(this.folder, 'node_modules/behest/dist');

  /** It builds its own copy, because the checkout's dist/ may be stale or in use. */
  async install(): Promise<void> {
    const { ok, stdout, stderr } = await tsc(['-p', 'tsconfig.build.json', '--outDir', this.dist], root);
    if (!ok) throw new Error(`the package does not build:\n${stdout}${stderr}`);
    cpSync(join(root, 'src'), this.dist, { recursive: true, filter: (path) => !path.endsWith('.ts') });
    cpSync(join(root, 'package.json'), join(this.dist, '../package.json'));
    for (const name of readdirSync(join(root, 'node_modules'))) {
      if (name !== 'behest') symlinkSync(join(root, 'node_modules', name), join(this.folder, 'node_modules', name));
    }
    this.write('package.json', '{"type":"module"}');
  }

  write(path: string, text: string): void {
    mkdirSync(dirname(join(this.folder, path)), { recursive: true });
    writeFileSync(join(this.folder, path), text);
  }

  /** Compiles `files` in place, strictly, and gives each error with its indented lines. */
  async compile(files: string[], options: object = {}): Promise<string[]> {
    const strict = { target: 'ES2023', module: 'NodeNext', types: ['node'], strict: true, verbatimModuleSyntax: true };
    this.write('tsconfig.json', JSON.stringify({ compilerOptions: { ...strict, ...options }, files }));
    const { ok, stdout, stderr } = await tsc(['-p', '.', '--pretty', 'false'], this.folder);
    if (!ok && stdout === '') throw new Error(stderr);
    return stdout.split(/\n(?! )/).filter(Boolean);
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
