export type Appendfsync = 'always' | 'everysec';

/** Finds the port that a stack holds under a name from `Server.ports`. */
export type PortOf = (name: string) => number;

export interface Launch {
  /** The server's own folder. It exists, and keeps its content across restarts. */
  dir: string;
  portOf: PortOf;
  appendfsync: Appendfsync;
}

/** All that the stack knows about one kind of server. To add one, write this and list it in servers.ts. */
export interface Server {
  /** Each port that it listens on, by a name unique among all servers, with the number the default stack prefers. */
  ports: Record<string, number>;
  /** What a client needs to reach it. */
  address(portOf: PortOf): string;
  /** Installs and writes what is missing, and returns the command that runs the server in the foreground. */
  prepare(launch: Launch): Promise<{ command: string; args: string[] }>;
  /** Whether it is ready for real work. Never throws. */
  answers(portOf: PortOf): Promise<boolean>;
}
