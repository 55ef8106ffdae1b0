import { DIGEST_LENGTH } from "../backplanes/postgres_watch.ts";
import { RecentMap } from "../runtime/recent_map.ts";
import { type Bytes, encode } from "../wire/bytes.ts";
import type { Condition, Key, Source } from "./postgres_filter.ts";
import { MAX_TAGS } from "./scope.ts";

/** One value of one key, spelt as a trigger spells it. */
export interface KeyValue {
  key: Key;
  value: string;
}

/** What a statement runs with. */
export interface Inputs {
  parameters: unknown[];
  settings: Map<string, string | null>;
}

const MAX_DIGEST_BYTES = 4 * 2 ** 20;
const BYTES_PER_DIGEST = 200;

/** Each row that satisfies `condition` has one of these values. `undefined` if none are known. */
export function valuesOf(condition: Condition, inputs: Inputs): KeyValue[] | undefined {
  if ("allOf" in condition) {
    const rank = (values: KeyValue[]) => Math.max(...values.map(({ key }) => key.place));
    return condition.allOf.map((part) => valuesOf(part, inputs))
      .filter((values) => values !== undefined).sort((a, b) => rank(a) - rank(b))[0];
  }
  const values = "anyOf" in condition
    ? condition.anyOf.flatMap((part) => valuesOf(part, inputs) ?? [undefined])
    : condition.sources.flatMap((source) => read(source, inputs))
      .filter((value) => value !== null && value !== undefined)
      .map((value) => normalize(condition.key, value));
  const isUsable = values.length <= MAX_TAGS && values.every((value) => value !== undefined);
  return isUsable ? values as KeyValue[] : undefined;
}

export function settingsOf(condition: Condition): string[] {
  if ("allOf" in condition) return condition.allOf.flatMap(settingsOf);
  if ("anyOf" in condition) return condition.anyOf.flatMap(settingsOf);
  return condition.sources.flatMap((source) => "setting" in source ? source.setting : []);
}

/** Stands for a value that only PostgreSQL can read. */
const UNKNOWN = {};

function read(source: Source, { parameters, settings }: Inputs): unknown[] {
  const value = "constant" in source
    ? source.constant
    : "setting" in source
    ? settings.get(source.setting)
    : parameters[source.parameter];
  if (!source.isList || value === null) return [value];
  if (Array.isArray(value)) return value;
  // An array's text, if it has no escape, null, empty item or second dimension.
  const isPlain = typeof value === "string" &&
    /^\{(?:(?:"[^"\\]*"|(?!null\b)[^\s"\\{},]+)(?:,(?!\})|(?=\})))*\}$/i.test(value);
  if (!isPlain) return [UNKNOWN];
  return [...value.slice(1, -1).matchAll(/"([^"]*)"|[^,]+/g)].map(([bare, text]) => text ?? bare);
}

function normalize(key: Key, input: unknown): KeyValue | undefined {
  if (!["string", "number", "bigint"].includes(typeof input)) return undefined;
  const value = String(input);
  if (key.family === "integer") {
    return /^[+-]?\d{1,30}$/.test(value) ? { key, value: String(BigInt(value)) } : undefined;
  }
  if (key.family !== "uuid") return { key, value };
  const parts = /^(.{8})(.{4})(.{4})(.{4})(.{12})$/.exec(value.replace(/[{}-]/g, "").toLowerCase());
  return parts ? { key, value: parts.slice(1).join("-") } : undefined;
}

/** Makes the tag of a key's value, as `freshet_changed` does. */
export class KeyTags {
  readonly #secret: Promise<CryptoKey>;
  readonly #known = new RecentMap<{ tag: string; bytes: number }>(({ bytes }) => bytes);

  constructor(secret: Bytes) {
    const algorithm = { name: "HMAC", hash: "SHA-256" };
    this.#secret = crypto.subtle.importKey("raw", secret, algorithm, false, ["sign"]);
  }

  tagOf(tableTag: string, { key, value }: KeyValue): string | Promise<string> {
    const prefix = `${tableTag}.${key.place}.`;
    return this.#known.get(prefix + value)?.tag ?? this.#sign(prefix, prefix + value);
  }

  async #sign(prefix: string, message: string): Promise<string> {
    const signature = await crypto.subtle.sign("HMAC", await this.#secret, encode(message));
    const bytes = new Uint8Array(signature, 0, DIGEST_LENGTH / 2);
    const tag = prefix + Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
    this.#known.set(message, { tag, bytes: BYTES_PER_DIGEST + 2 * message.length });
    this.#known.shrinkTo(MAX_DIGEST_BYTES);
    return tag;
  }
}
