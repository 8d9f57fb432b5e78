import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { PortOf } from './server.js';

/** What a stack chose when it first came up. It holds until `down`, so that a restart keeps its addresses. */
export interface State {
  engine: 'native' | 'docker';
  ports: Record<string, number>;
}

export function readState(stackDir: string): State | undefined {
  return readJson<State>(join(stackDir, 'state.json'));
}

export function writeState(stackDir: string, state: State): void {
  writeJson(join(stackDir, 'state.json'), state);
}

export function portsOf(state: State): PortOf {
  return (name) => {
    const port = state.ports[name];
    if (port === undefined) throw new Error(`The stack has no port for ${name} yet. Run: npm run stack -- up`);
    return port;
  };
}

export function readJson<T>(path: string): T | undefined {
  return existsSync(path) ? (JSON.parse(readFileSync(path, 'utf8')) as T) : undefined;
}

/** Replaces the file in one step, because readers take no lock. */
export function writeJson(path: string, value: unknown): void {
  writeFileSync(`${path}.partial`, `${JSON.stringify(value, null, 2)}\n`);
  renameSync(`${path}.partial`, path);
}
