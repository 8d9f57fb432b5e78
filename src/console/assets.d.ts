// The build bundles browser/ and writes this module, so the console reads no file: see scripts/build/console.ts.

/** The text of each file that a browser loads, by its name. A font's is base64. */
export const ASSETS: Readonly<Record<string, string>>;
