import { DIGEST_LENGTH } from "../backplanes/postgres_watch.ts";
import { RecentMap } from "../runtime/recent_map.ts";
import { createHmac } from "./hmac.ts";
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
const BYTES_PER_DIGEST = 400;

/** Each row that satisfies `condition` has one of these values. `undefined` if none are known. */
export function valuesOf(condition: Condition, inputs: Inputs): KeyValue[] | undefined {
  if ("allOf" in condition) {
    const rank = (values: KeyValue[]) => Math.max(...values.map(({ key }) => key.place));
    return condition.allOf.map((part) => valuesOf(part, inputs))
      .filter((values) => values !== undefined).sort((a, b) => rank(a) - rank(b))[0];
  }
  const values: KeyValue[] = [];
  if ("anyOf" in condition) {
    for (const part of condition.anyOf) {
      const some = valuesOf(part, inputs);
      if (!some) return undefined;
      values.push(...some);
    }
    return values;
  }
  for (const source of condition.sources) {
    for (const input of read(source, inputs)) {
      // Null equals nothing.
      if (input === null || input === undefined) continue;
      const value = normalize(condition.key, input);
      if (!value || values.push(value) > MAX_TAGS) return undefined;
    }
  }
  return values;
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
  readonly #hmac: (text: string) => string;
  readonly #known = new RecentMap<{ tag: string; bytes: number }>(({ bytes }) => bytes);

  constructor(secret: Uint8Array) {
    this.#hmac = createHmac(secret);
  }

  tagOf(tableTag: string, { key, value }: KeyValue): string {
    const prefix = `${tableTag}.${key.place}.`;
    const message = prefix + value;
    const known = this.#known.get(message);
    if (known) return known.tag;
    const tag = prefix + this.#hmac(message).slice(0, DIGEST_LENGTH);
    this.#known.set(message, { tag, bytes: BYTES_PER_DIGEST + 2 * message.length });
    this.#known.shrinkTo(MAX_DIGEST_BYTES);
    return tag;
  }
}
