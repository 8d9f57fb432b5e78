const LOOPBACK_HOST = /^(127\.0\.0\.1|localhost|\[::1\])(:\d+)?$/i;

/**
 * Why a request is refused, or undefined if it comes from a program on this machine or from a page that `behest dev`
 * served. Listening on loopback does not keep out other pages in the developer's browser.
 */
export function whyNotLocal(method: string, header: (name: string) => string | null | undefined): string | undefined {
  const host = header('host') ?? '';
  // A site can point its own name at 127.0.0.1, and is then of the same origin in the browser's eyes.
  if (!LOOPBACK_HOST.test(host)) return 'behest dev answers only at 127.0.0.1 and localhost';
  const origin = header('origin');
  const isOtherSite = /^(cross|same)-site$/.test(header('sec-fetch-site') ?? '');
  const isLink = method === 'GET' && header('sec-fetch-dest') === 'document';
  const isOtherPage = (origin && origin !== `http://${host}`) || (isOtherSite && !isLink);
  return isOtherPage ? 'behest dev takes no requests from web pages' : undefined;
}
