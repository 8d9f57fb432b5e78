// Finds references to the manual that lead nowhere, in the repository or in an installed package.
import { readdirSync, readFileSync } from 'node:fs';
import { join, posix } from 'node:path';

/** The files under `folder`, by paths relative to it, without those in any folder that is named in `skipped`. */
export function filesUnder(folder: string, skipped: readonly string[]): string[] {
  return readdirSync(folder, { withFileTypes: true }).flatMap((entry) => {
    if (skipped.includes(entry.name)) return [];
    if (!entry.isDirectory()) return entry.isFile() ? [entry.name] : [];
    return filesUnder(join(folder, entry.name), skipped).map((name) => `${entry.name}/${name}`);
  });
}

const blank = (text: string): string => text.replace(/[^\n]/g, ' ');
const withoutBlocks = (page: string): string => page.replace(/^ *(`{3,}).*\n[\s\S]*?^ *\1 *$/gm, blank);

/** The anchors that GitHub gives to a page's headings. It numbers a heading that repeats. */
function anchorsOf(page: string): Set<string> {
  const anchors = new Set<string>();
  for (const [, heading] of withoutBlocks(page).matchAll(/^#{1,6} +(.*?) *$/gm)) {
    const slug = heading
      .replace(/\]\(.*?\)/g, '')
      .toLowerCase()
      .replace(/[^\p{L}\p{N}_ -]/gu, '')
      .replaceAll(' ', '-');
    let anchor = slug;
    for (let copy = 1; anchors.has(anchor); copy++) anchor = `${slug}-${copy}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** An inline link or picture, the definition of a reference, or an HTML attribute. */
const LINK = /(?<=\]\(|^\[[^\]]+\]: +|\b(?:href|src)=")[^\s)"]+/gm;
/** A page that is named by its path from the root, as messages and comments do. It is not the end of a URL. */
const NAMED_PAGE = /(?<![\w/.-])docs\/[\w/-]+\.md(?:#[\w-]+)?/g;
const HAS_SCHEME = /^[a-z]+:/;

/**
 * The references in `sources` whose target is not among `files`, or lacks the heading, each as `file:line target`.
 * Links to other sites are not followed.
 */
export function deadLinks(folder: string, sources: readonly string[], files: readonly string[]): string[] {
  const read = (file: string): string => readFileSync(join(folder, file), 'utf8');

  function leadsSomewhere(target: string, from: string): boolean {
    const [path, anchor] = decodeURI(target).split('#');
    const file = path === '' ? from : posix.join(posix.dirname(from), path).replace(/\/$/, '');
    if (!files.includes(file)) return !anchor && files.some((name) => name.startsWith(`${file}/`));
    return !anchor || !file.endsWith('.md') || anchorsOf(read(file)).has(anchor);
  }

  return sources.flatMap((source) => {
    const text = read(source);
    const prose = source.endsWith('.md') ? withoutBlocks(text).replace(/`[^`\n]+`/g, blank) : '';
    const links = [...prose.matchAll(LINK)].filter(([target]) => !HAS_SCHEME.test(target));
    const dead = [
      ...links.filter(([target]) => !leadsSomewhere(target, source)),
      ...[...text.matchAll(NAMED_PAGE)].filter(([target]) => !leadsSomewhere(target, 'package.json')),
    ];
    const placeOf = (index: number): string => `${source}:${text.slice(0, index).split('\n').length}`;
    return [...new Set(dead.map((match) => `${placeOf(match.index)} ${match[0]}`))];
  });
}
