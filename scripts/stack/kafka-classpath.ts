import { existsSync, mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { runQuietly } from './child.js';
import { withLock } from './lock.js';
import { cacheDir } from './paths.js';
import { ensureProgram } from './programs.js';

const KAFKA_VERSION = '4.4.0';
const OLDEST_JAVA = 17;

const artifacts = [
  ['org.apache.kafka', 'kafka_2.13', KAFKA_VERSION],
  ['org.apache.kafka', 'kafka-tools', KAFKA_VERSION],
  // Without a binding, Kafka logs nothing.
  ['org.slf4j', 'slf4j-api', '2.0.20'],
  ['org.slf4j', 'slf4j-simple', '2.0.20'],
] as const;

/** The value for `java -cp` that holds Kafka's broker and tools. Installs Java and downloads the jars if need be. */
export async function kafkaClasspath(): Promise<string> {
  await ensureJava();
  const jars = join(cacheDir, `kafka-${KAFKA_VERSION}`);
  if (!existsSync(jars)) await withLock(`${jars}.lock`, () => download(jars));
  return join(jars, '*');
}

async function ensureJava(): Promise<void> {
  await ensureProgram('java');
  // macOS has a `java` that fails until a real one is installed.
  const banner = await runQuietly('java', ['-version']).catch(() => '');
  const version = /version "([^"]+)"/.exec(banner)?.[1];
  if (version && Number.parseInt(version, 10) >= OLDEST_JAVA) return;
  const line =
    process.platform === 'darwin'
      ? 'brew install --cask temurin'
      : `sudo apt-get install -y openjdk-${OLDEST_JAVA}-jre-headless`;
  throw new Error(
    `Kafka needs Java ${OLDEST_JAVA} or newer, but the java on PATH is ${version ?? 'not working'}. Install one:\n  ${line}`,
  );
}

async function download(jars: string): Promise<void> {
  if (existsSync(jars)) return;
  await ensureProgram('mvn');
  console.error(`Downloading Kafka ${KAFKA_VERSION} with Maven, once, into ${jars}`);
  // Renamed when complete, so that an interrupted download is never taken for a finished one.
  const partial = `${jars}.partial`;
  rmSync(partial, { recursive: true, force: true });
  mkdirSync(partial);
  writeFileSync(join(partial, 'pom.xml'), pom());
  const goal = 'org.apache.maven.plugins:maven-dependency-plugin:3.11.0:copy-dependencies';
  await runQuietly('mvn', ['--batch-mode', '--quiet', goal, '-DoutputDirectory=jars'], { cwd: partial });
  renameSync(join(partial, 'jars'), jars);
  rmSync(partial, { recursive: true });
}

function pom(): string {
  const coordinates = (group: string, artifact: string, version: string): string =>
    `<groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version>`;
  const dependencies = artifacts.map(
    ([group, artifact, version]) => `<dependency>${coordinates(group, artifact, version)}</dependency>`,
  );
  return `<project>
  <modelVersion>4.0.0</modelVersion>
  ${coordinates('behest', 'kafka-classpath', '1')}
  <dependencies>${dependencies.join('')}</dependencies>
</project>
`;
}
