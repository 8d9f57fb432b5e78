import { type Context, fail, retryLater, unavailable } from 'behest';

/** Calls the gateway, and tells Behest what kind of failure each answer is. */
export async function charge(
  gatewayUrl: string,
  payment: { card: string; cents: number },
  { command, signal }: Pick<Context, 'command' | 'signal'>,
): Promise<'charged' | 'declined'> {
  if (gatewayUrl === '') throw fail('there is no gateway: set GATEWAY_URL');
  const response = await fetch(`${gatewayUrl}/charges`, {
    method: 'POST',
    // The id is the same on every attempt, so the card is charged once.
    headers: { 'idempotency-key': command.id },
    body: JSON.stringify(payment),
    signal,
  }).catch((error: unknown) => {
    throw unavailable(error);
  });
  await response.body?.cancel();
  const retryAfterMs = Number(response.headers.get('retry-after') ?? 1) * 1000;
  switch (response.status) {
    case 201:
      return 'charged';
    case 402:
      return 'declined';
    case 202:
    case 429:
      // Only this order waits.
      throw retryLater(retryAfterMs);
    case 503:
      // All charges wait, and one at a time tries the gateway.
      throw unavailable('the gateway answered 503', { retryAfterMs });
    case 400:
      // A dead letter, for an operator to replay.
      throw fail('the gateway has no contract for this kind of card');
    default:
      // This spends one of the attempts.
      throw new Error(`the gateway answered ${response.status}`);
  }
}
