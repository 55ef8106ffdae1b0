import { type Bytes, isSameBytes } from "../wire/bytes.ts";
import { makeDelta } from "../wire/delta_make.ts";
import { digest } from "./body.ts";

/** One body of a key. */
export interface Version {
  readonly key: string;
  readonly body: Bytes;
  readonly digest: string;
  /** The digest in characters that any header can carry bare. */
  readonly name: string;
  /** Deltas to this version, by their base's name. `undefined` if a delta would save too little. */
  readonly deltas: Map<string, Promise<Bytes | undefined>>;
  /** What it adds to the total while it is kept. */
  size: number;
}

/** Below this, the headers of a delta would outweigh what it saves. */
const MIN_BODY_BYTES = 512;
/** So that a key which changes all the time does not push out every other. */
const MAX_VERSIONS_PER_KEY = 32;
/** About what the objects around a body or a delta take. */
const OVERHEAD_BYTES = 512;

export function toVersionName(digest: string): string {
  return digest.replaceAll("+", "-").replaceAll("/", "_");
}

/** The recent bodies of each key, and the deltas between them, within a number of bytes. */
export class Versions {
  #maxBytes: number;
  #size = 0;
  // The set and each inner map run from the least recently used to the most.
  #all = new Set<Version>();
  #byKey = new Map<string, Map<string, Version>>();

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  /** The version that has this body, which is new unless one is kept. */
  async identify(key: string, body: Bytes): Promise<Version> {
    // Most loads find nothing changed, and comparing is quicker than hashing.
    const latest = [...this.#byKey.get(key)?.values() ?? []].at(-1);
    if (latest && isSameBytes(latest.body, body)) return latest;
    const hash = await digest(body);
    const name = toVersionName(hash);
    const size = OVERHEAD_BYTES + key.length * 2 + body.length;
    return this.#byKey.get(key)?.get(name) ??
      { key, body, digest: hash, name, deltas: new Map(), size };
  }

  /** Keeps a version as the latest of its key. Returns false if it is too small or too large. */
  keep(version: Version): boolean {
    if (version.body.length < MIN_BODY_BYTES || version.size > this.#maxBytes) return false;
    const { key, name } = version;
    const same = this.#byKey.get(key)?.get(name);
    if (same) this.#drop(same);
    const ofKey = this.#byKey.get(key) ?? new Map<string, Version>();
    this.#byKey.set(key, ofKey.set(name, version));
    this.#all.add(version);
    this.#size += version.size;
    const [oldest] = ofKey.values();
    if (ofKey.size > MAX_VERSIONS_PER_KEY) this.#drop(oldest!);
    this.#trim();
    return true;
  }

  /** The delta to `target` from a version of the same key, if that is kept and saves enough. */
  deltaTo(target: Version, baseName: string): Promise<Bytes | undefined> | undefined {
    const base = this.#byKey.get(target.key)?.get(baseName);
    if (base && !target.deltas.has(baseName)) {
      // Proxies compress a 200 and not a 226, so a delta must beat the compressed whole.
      const limit = Math.min(target.body.length / 4, base.body.length);
      const making = makeDelta(base.body, target.body, limit).then((delta) => {
        this.#grow(target, OVERHEAD_BYTES + (delta?.length ?? 0));
        return delta;
      });
      target.deltas.set(baseName, making);
    }
    return target.deltas.get(baseName);
  }

  #grow(version: Version, bytes: number): void {
    version.size += bytes;
    if (this.#all.has(version)) this.#size += bytes;
    this.#trim();
  }

  #trim(): void {
    for (const oldest of this.#all) {
      if (this.#size <= this.#maxBytes) return;
      this.#drop(oldest);
    }
  }

  #drop(version: Version): void {
    this.#all.delete(version);
    this.#size -= version.size;
    const ofKey = this.#byKey.get(version.key)!;
    ofKey.delete(version.name);
    if (!ofKey.size) this.#byKey.delete(version.key);
  }
}
