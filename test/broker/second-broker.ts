import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { runQuietly } from '../../scripts/stack/child.js';
import { HOST, reservePort } from '../../scripts/stack/ports.js';
import { kafkaClasspath } from '../../scripts/stack/stack.js';

/** Starts broker 2 in the cluster of the stack in this folder. It is killed when the test ends. */
export async function startSecondBroker(stackDir: string, clusterId: string) {
  const cwd = join(stackDir, 'kafka-2');
  const address = `${HOST}:${await reservePort(stackDir)}`;
  const first = readFileSync(join(stackDir, 'kafka/server.properties'), 'utf8');
  const changes = [
    'process.roles=broker',
    'node.id=2',
    `listeners=PLAINTEXT://${address}`,
    `advertised.listeners=PLAINTEXT://${address}`,
  ];
  mkdirSync(cwd);
  // The later of two lines counts.
  writeFileSync(join(cwd, 'server.properties'), `${first}${changes.join('\n')}\n`);
  const jvm = ['-Xmx384m', '-XX:TieredStopAtLevel=1', '-Djava.net.preferIPv4Stack=true', '-cp', await kafkaClasspath()];
  const format = ['kafka.tools.StorageTool', 'format', `--cluster-id=${clusterId}`, '--config', 'server.properties'];
  await runQuietly('java', [...jvm, ...format], { cwd });
  const child = spawn('java', [...jvm, 'kafka.Kafka', 'server.properties'], { cwd, stdio: 'ignore' });
  const exited = once(child, 'exit');
  const kill = async (): Promise<void> => {
    child.kill('SIGKILL');
    await exited;
  };
  onTestFinished(kill);
  return { address, kill };
}
