import { type SetAnswer, type SetCall, type SortedSets, startingWith } from '../sorted-sets.js';
import { SortedTexts } from './sorted-texts.js';

interface VersionedSet {
  version: string;
  readonly members: SortedTexts;
}

const emptySet = (): VersionedSet => ({ version: '', members: new SortedTexts() });

/** It mirrors ../redis/sorted-set.lua. */
export class MemorySets implements SortedSets {
  readonly #sets = new Map<string, VersionedSet>();

  async whyUnusable(): Promise<undefined> {}

  async call(key: string, call: SetCall): Promise<SetAnswer> {
    let set = this.#sets.get(key) ?? emptySet();
    if (set.version !== call.version?.next) {
      if (call.version && set.version !== call.version.expected) return { version: set.version, read: [], count: [] };
      if (call.clear) set = emptySet();
      for (const prefix of call.remove ?? []) set.members.remove(startingWith(prefix));
      for (const member of call.add ?? []) set.members.add(member);
      set.version = call.version?.next ?? set.version;
      if (set.version === '' && set.members.isEmpty) this.#sets.delete(key);
      else this.#sets.set(key, set);
    }
    return {
      version: set.version,
      read: call.read?.map((span) => set.members.read(span, span.limit)) ?? [],
      count: call.count?.map((span) => set.members.count(span)) ?? [],
    };
  }
}
