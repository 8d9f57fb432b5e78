import type { Span } from '../sorted-sets.js';

const PAGE_SIZE = 512;

/** The first place below `length` that is not `isBefore`, or else `length`. */
function search(length: number, isBefore: (place: number) => boolean): number {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}

const placeIn = (page: readonly string[], text: string): number =>
  search(page.length, (place) => (page[place] as string) < text);

/** Distinct texts in order. They are kept in pages, none of them empty, so that a change moves few of them. */
export class SortedTexts {
  readonly #pages: string[][] = [];

  get isEmpty(): boolean {
    return this.#pages.length === 0;
  }

  add(text: string): void {
    const number = Math.min(this.#pageOf(text), this.#pages.length - 1);
    const page = this.#pages[number];
    if (!page) return void this.#pages.push([text]);
    const place = placeIn(page, text);
    if (page[place] !== text) page.splice(place, 0, text);
    if (page.length > PAGE_SIZE) this.#pages.splice(number + 1, 0, page.splice(PAGE_SIZE / 2));
  }

  remove(span: Span): void {
    for (const { number, page, start, end } of [...this.#parts(span)].reverse()) {
      page.splice(start, end - start);
      if (page.length === 0) this.#pages.splice(number, 1);
    }
  }

  read(span: Span, limit: number): string[] {
    const texts: string[] = [];
    for (const { page, start, end } of this.#parts(span)) {
      if (texts.length >= limit) break;
      texts.push(...page.slice(start, Math.min(end, start + limit - texts.length)));
    }
    return texts;
  }

  count(span: Span): number {
    let count = 0;
    for (const { start, end } of this.#parts(span)) count += end - start;
    return count;
  }

  /** The first page that ends at `text` or after it. */
  #pageOf(text: string): number {
    return search(this.#pages.length, (number) => (this.#pages[number]?.at(-1) as string) < text);
  }

  *#parts({ from, to }: Span): Generator<{ number: number; page: string[]; start: number; end: number }> {
    for (let number = this.#pageOf(from); number < this.#pages.length; number++) {
      const page = this.#pages[number] as string[];
      const [start, end] = [placeIn(page, from), placeIn(page, to)];
      if (start >= end) return;
      yield { number, page, start, end };
    }
  }
}
