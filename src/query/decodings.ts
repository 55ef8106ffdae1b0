import { Decoding, type RenderedDecoder } from "./decoding.ts";
import type { SharedRead } from "./shared_read.ts";

/** The decodings of one read. Those of functions that nobody holds any more are collected. */
interface Table {
  byKey: Map<string | number, Decoding>;
  byFunctions: WeakMap<object, WeakMap<object, Decoding>>;
}

const tables = /* @__PURE__ */ new WeakMap<SharedRead, Table>();
/** Stands for a transform or a schema that is not given. */
const ABSENT = {};

/** The decoding that these very functions, or this `transformKey`, have for `shared`. */
export function findDecoding(shared: SharedRead, decoder: RenderedDecoder): Decoding | undefined {
  const { transformKey, transform = ABSENT, schema = ABSENT } = decoder;
  const table = tables.get(shared);
  const found = transformKey === undefined
    ? table?.byFunctions.get(transform)?.get(schema)
    : table?.byKey.get(transformKey);
  return found && isSameDecoder(found.decoder, decoder) ? found : undefined;
}

export function addDecoding(
  shared: SharedRead,
  decoder: RenderedDecoder,
  placeholder?: Decoding,
): Decoding {
  const { transformKey, transform = ABSENT, schema = ABSENT } = decoder;
  const decoding = new Decoding(shared, decoder, placeholder);
  const table = tables.get(shared) ?? { byKey: new Map(), byFunctions: new WeakMap() };
  tables.set(shared, table);
  if (transformKey === undefined) {
    const bySchema = table.byFunctions.get(transform) ?? new WeakMap();
    table.byFunctions.set(transform, bySchema.set(schema, decoding));
  } else table.byKey.set(transformKey, decoding);
  return decoding;
}

export function isSameDecoder(left: RenderedDecoder, right: RenderedDecoder): boolean {
  if (left.transformKey !== right.transformKey) return false;
  return left.transformKey !== undefined ||
    left.transform === right.transform && left.schema === right.schema;
}

/**
 * Equal for what two renders make of one inline expression. Different functions may look alike too,
 * so this only rules a match out, and is never reason enough to share a result.
 */
export function sourceTextOf({ transformKey, transform, schema }: RenderedDecoder): string {
  return [transformKey, transform, schema?.["~standard"].vendor].join("\n");
}
