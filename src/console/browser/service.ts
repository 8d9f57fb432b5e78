import { createContext } from 'preact';
import { useContext } from 'preact/hooks';
import type { ServerState, Session } from '../api.js';

export interface ServiceFacts extends Session {
  /** Undefined until they have been asked, and while the console itself does not answer. */
  readonly servers: readonly ServerState[] | undefined;
}

export const ServiceContext = createContext<ServiceFacts | undefined>(undefined);

export function useService(): ServiceFacts {
  const facts = useContext(ServiceContext);
  if (!facts) throw new Error('a page was drawn outside the frame');
  return facts;
}
