import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import type { Session } from '../api.js';
import { address } from './address.js';
import { Frame } from './frame.js';
import { SignIn } from './pages/sign-in.js';
import { Failure } from './parts/feedback.js';
import { ServiceContext } from './service.js';
import { useStore } from './store.js';
import { refusedToken, token } from './token.js';
import { refreshAll, useCall, useQuery } from './use-call.js';

const SERVERS_EVERY_MS = 3000;

function SignedIn(): JSX.Element | null {
  // It is asked again, since `behest dev` restarts the service with other handlers.
  const session = useCall<Session>('session', {}, 10_000);
  const servers = useQuery('servers', {}, SERVERS_EVERY_MS);
  const away = servers.error ?? servers.data?.flatMap(({ name, state }) => (state === 'away' ? name : [])).join();
  // When an outage ends, whatever it kept from a page is fetched.
  useEffect(() => (away ? refreshAll : undefined), [away]);

  if (!session.data) {
    return session.error ? (
      <main class="alone">
        <h1>Behest console</h1>
        <Failure of={session} />
      </main>
    ) : null;
  }
  return (
    <ServiceContext.Provider value={{ ...session.data, servers: servers.error ? undefined : servers.data }}>
      <Frame unreachable={servers.error} />
    </ServiceContext.Provider>
  );
}

export function App(): JSX.Element {
  useStore(address);
  const [given, refused] = [useStore(token), useStore(refusedToken)];
  return given === undefined || given === refused ? <SignIn wasRefused={!!given} /> : <SignedIn key={given} />;
}
