import type { ServerName } from './servers.js';

/** A way to run the servers of one stack. Every method may be called twice. */
export interface Engine {
  /** Starts the server unless it runs. It need not answer yet. */
  launch(name: ServerName): Promise<void>;
  isRunning(name: ServerName): Promise<boolean>;
  /** Returns once the server is gone. Its data stays. */
  end(name: ServerName, signal: 'SIGTERM' | 'SIGKILL'): Promise<void>;
  /** Ends every server, and deletes whatever is kept outside the stack's folder. */
  remove(): Promise<void>;
  /** The end of the server's log and where to find the rest, for an error message. */
  explain(name: ServerName): Promise<string>;
}
