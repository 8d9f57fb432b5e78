// Follows docs/tutorial.md from top to bottom, as a reader would. Each block of the page says what it is:
//
//   ```sh terminal=1,4        Lines to type in those terminals.
//   ```text terminal=2        What the lines before it printed, all of it; or, where a program is still running, lines
//                             that it prints in any order. `…` stands for anything.
//   ```ts file=PATH           A new file. With append=PATH it goes to the end of one, and quote=PATH is a piece of one.
//   ```diff file=PATH         An edit, which must fit in exactly one place.
//   ```text console=failures  The rows of that page of the console.
//   ```sh untested            The Docker way, which is not run.
//   <!-- Ctrl-C: terminal=3 --> and <!-- console: BUTTON --> do what the sentence before them asks for.
//
// The test departs from the page in four ways. The clone is the packed package, which needs no build. Its `stack` script
// leaves the servers up for the other tests. The domain and the gateway's port are the run's own. And a button of the
// console is pressed through the calls that its page makes: test/browser has the pages themselves.
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { uniqueName } from '../support/kafka.js';
import { PATIENCE_MS, removeFromServers } from '../support/service.js';
import { root } from '../types/project.js';
import { installedProject } from './installed.js';
import { emptyFolder, INSTALL_MS, shell } from './shell.js';
import { Terminal } from './terminal.js';

const KEEPS_RUNNING = /^(npm run dev|npx behest run|npx jiti gateway)/;
/** These change nothing, and a reader who is too quick for the workers asks again. */
const ASKS = /^npx behest (status|inspect|dead-letters list)/;
const BUTTONS = {
  'Run all now': { change: 'runParked', source: 'wait-parts.tsx' },
  'Replay all': { change: 'replay', source: 'failures.tsx' },
};

const eventually = <T>(check: () => T | Promise<T>): Promise<T> =>
  vi.waitFor(check, { timeout: PATIENCE_MS, interval: 50 });

/** The lines of an output, without what differs from run to run. */
function steady(output: string): string[] {
  return output
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z|\d\d:\d\d:\d\d(\.\d+)?/g, 'TIME')
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g, 'UUID')
    .replace(/(?<=127\.0\.0\.1:)\d+|\d+(?= ms\b)/g, 'N')
    .split('\n')
    .map((line) => line.trim().replace(/\s+/g, ' '))
    .filter((line) => line !== '');
}

function patternOf(lines: string[]): RegExp {
  const literal = (line: string): string => line.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replaceAll('…', '.*');
  return new RegExp(`^${lines.map((line) => (line === '…' ? '(.*\\n)*' : `${literal(line)}\\n`)).join('')}$`);
}

function expectShown(output: string, shown: string): void {
  const [actual, expected] = [steady(output), steady(shown)];
  if (!patternOf(expected).test(`${actual.join('\n')}\n`)) expect(actual).toEqual(expected);
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

/** A folder that holds `behest`, which stands in for the clone. */
async function folderWithClone(domain: string): Promise<string> {
  const folder = emptyFolder();
  const clone = join(folder, 'behest');
  await shell(`mv '${await installedProject()}' behest`, folder);
  const stack = `sh -c 'test "$1" = down || sh "${join(root, 'scripts/run.sh')}" stack "$1"' stack`;
  writeFileSync(join(clone, 'package.json'), JSON.stringify({ scripts: { build: 'true', stack } }));
  const template = join(clone, 'node_modules/behest/templates/service/src/service.ts');
  const text = readFileSync(template, 'utf8');
  // It is a hard link, which other tests share.
  rmSync(template);
  writeFileSync(template, text.replace("domain: 'shop'", `domain: '${domain}'`));
  return folder;
}

class Reader {
  readonly #folder: string;
  readonly #terminals = new Map<string, Terminal>();
  /** For each terminal, where the program that keeps running there began to print. */
  readonly #startedAt = new Map<Terminal, number>();
  /** How much `behest dev` had printed before the edits that it may not have loaded yet. */
  #savedAt: number | undefined;

  constructor(folder: string) {
    this.#folder = folder;
  }

  terminal(name: string): Terminal {
    // Nothing tells these shells where the servers are, unless the page does.
    const kept = Object.entries(process.env).filter(([name]) =>
      /^(PATH|HOME|TMPDIR|XDG_CACHE_HOME|NODE_EXTRA_CA_CERTS|npm_config_(registry|cache)|\w+_proxy)$/i.test(name),
    );
    const env = {
      ...Object.fromEntries(kept),
      SHELL: '/bin/sh',
      npm_config_prefer_offline: 'true',
      npm_config_audit: 'false',
      npm_config_progress: 'false',
      npm_config_update_notifier: 'false',
      BEHEST_CONNECT_TIMEOUT_MS: `${PATIENCE_MS}`,
    };
    const terminal =
      this.#terminals.get(name) ?? new Terminal(join(this.#folder, name === '1' ? 'behest' : 'shop'), env);
    this.#terminals.set(name, terminal);
    return terminal;
  }

  /** Lines for which the page shows no output must succeed. */
  async type(terminal: Terminal, block: string, shown: string | undefined): Promise<void> {
    await this.#restarted();
    if (KEEPS_RUNNING.test(block)) {
      this.#startedAt.set(terminal, terminal.text.length);
      await terminal.type(block.trim());
      return this.see(terminal, shown ?? '');
    }
    const runAll = async (): Promise<void> => {
      let printed = '';
      for (const line of block.trim().split('\n')) {
        const { output, code } = await terminal.run(line);
        if (shown === undefined) expect(code, `${line}\n${output}`).toBe(0);
        printed += output;
      }
      if (shown !== undefined) expectShown(printed, shown);
    };
    await (ASKS.test(block) ? eventually(runAll) : runAll());
  }

  see(terminal: Terminal, shown: string): Promise<void> {
    return eventually(() => {
      const printed = steady(terminal.text.slice(this.#startedAt.get(terminal)));
      const missing = steady(shown).filter((line) => !printed.some((one) => patternOf([line]).test(`${one}\n`)));
      expect(missing, `lines that are not among:\n${printed.join('\n')}\n`).toEqual([]);
    });
  }

  read(file: string): string {
    return readFileSync(join(this.#folder, 'shop', file), 'utf8');
  }

  save(file: string, text: string): void {
    const path = join(this.#folder, 'shop', file);
    // `behest dev` has not loaded a file that is new.
    if (existsSync(path)) this.#savedAt ??= this.terminal('1').text.length;
    writeFileSync(path, text);
  }

  edit(file: string, diff: string): void {
    const without = (sign: string): string => diff.replace(new RegExp(`^[${sign}].*\\n`, 'gm'), '').replace(/^./gm, '');
    const around = this.read(file).split(without('+'));
    expect(around.length - 1, `places in ${file} that the edit fits`).toBe(1);
    this.save(file, around.join(without('-')));
  }

  /** Waits until `behest dev` runs what has been saved. */
  async #restarted(): Promise<void> {
    if (this.#savedAt === undefined) return;
    const printed = (): string => this.terminal('1').text.slice(this.#savedAt);
    await eventually(() => expect(printed()).toMatch(/ changed: restarting.* is ready(?!.* changed: restarting)/s));
    this.#savedAt = undefined;
  }

  async askConsole(call: string, input: object = {}) {
    const [, url, token] = [...this.terminal('1').text.matchAll(/Console: (\S+)#token=(\S+)/g)].at(-1);
    const headers = { authorization: `Bearer ${token}`, 'content-type': 'application/json' };
    const response = await fetch(`${url}api/${call}`, { method: 'POST', headers, body: JSON.stringify(input) });
    const last = JSON.parse((await response.text()).trim().split('\n').at(-1));
    return last.result ?? expect.fail(`${call}: ${JSON.stringify(last)}`);
  }

  /** Each button of the page runs one command. */
  async press(label: string): Promise<void> {
    const { change, source } = BUTTONS[label];
    expect(readFileSync(join(root, 'src/console/browser/pages', source), 'utf8')).toContain(label);
    const { input, scope } = await eventually(async () => {
      const input =
        change === 'replay'
          ? { group: (await this.askConsole('failures')).groups[0].id }
          : { request: (await this.askConsole('waiting')).parked.groups[0].request };
      const { tallies, scope } = await this.askConsole(`${change}/preview`, input);
      expect(tallies).toMatchObject([{ action: 'run', count: 1 }]);
      return { input, scope };
    });
    await this.askConsole(`${change}/run`, { ...input, scope });
  }

  seeFailures(shown: string): Promise<void> {
    return eventually(async () => {
      const { groups } = await this.askConsole('failures');
      const rows = groups.map(({ request, reason, cause }) => [request, reason, cause.replace(`${reason}: `, '')]);
      expectShown(rows.map((row) => row.join(' ')).join('\n'), shown);
    });
  }

  async close(): Promise<void> {
    await Promise.all([...this.#terminals.values()].map((terminal) => terminal.close()));
  }
}

interface Step {
  readonly line: number;
  /** Such as `sh terminal`. */
  readonly kind: string;
  readonly target: string;
  readonly text: string;
  /** The output that the page shows right after a block of lines to type. */
  readonly shown?: string;
}

function stepsOf(page: string): Step[] {
  const block = /^```([^=\n]*)=?(.*)\n((?:.*\n)*?)```\n/.source;
  const output = /(?:(?<=^```sh .*\n(?:[^`].*\n)*```\n)\n```text terminal=\2\n((?:.*\n)*?)```\n)?/.source;
  const comment = /^<!-- (.*?): (?:terminal=)?(.*) -->/.source;
  return Array.from(page.matchAll(new RegExp(`${block}${output}|${comment}`, 'gm')), (match) => ({
    line: page.slice(0, match.index).split('\n').length,
    kind: match[1] ?? match[5],
    target: match[2] ?? match[6],
    text: match[3],
    shown: match[4],
  }));
}

function follow(reader: Reader, { kind, target, text, shown }: Step): unknown {
  const inEach = (act: (terminal: Terminal) => Promise<void>) =>
    Promise.all(target.split(',').map((name) => act(reader.terminal(name))));
  switch (kind) {
    case 'sh terminal':
      return inEach((terminal) => reader.type(terminal, text, shown));
    case 'text terminal':
      return inEach((terminal) => reader.see(terminal, text));
    case 'Ctrl-C':
      return inEach((terminal) => terminal.interrupt());
    case 'ts quote':
      return expect(reader.read(target)).toContain(text);
    case 'ts file':
      return reader.save(target, text);
    case 'ts append':
      return reader.save(target, `${reader.read(target)}\n${text}`);
    case 'diff file':
      return reader.edit(target, text);
    case 'text console':
      return reader.seeFailures(text);
    case 'console':
      return reader.press(target);
    case 'sh untested':
      return expect(text).toMatch(/^docker compose .*\n$/);
    default:
      return expect.fail(`'${kind}' is none of the kinds of block that the head of this file lists`);
  }
}

test(
  'the tutorial works as it is written, and its code has no type error',
  async () => {
    const domain = uniqueName('tutorial');
    const page = readFileSync(join(root, 'docs/tutorial.md'), 'utf8')
      .replaceAll('shop.orders', `${domain}.orders`)
      .replaceAll('4242', `${await freePort()}`);
    const folder = await folderWithClone(domain);
    const reader = new Reader(folder);
    onTestFinished(async () => {
      await reader.close();
      await removeFromServers(domain);
    });

    for (const step of stepsOf(page)) {
      try {
        await follow(reader, step);
      } catch (error) {
        error.message = `docs/tutorial.md:${step.line}: ${error.message}`;
        throw error;
      }
    }
    await shell('npm run typecheck', join(folder, 'shop'));
  },
  INSTALL_MS,
);
