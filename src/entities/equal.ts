/** Data nested deeper than this, a cycle above all, counts as changed. */
const MAX_DEPTH = 64;
/** An ordinary row has fewer objects than this, and is compared without any bookkeeping. */
const MAX_UNTRACKED_OBJECTS = 32;

/** What one comparison has found so far. */
interface Progress {
  objects: number;
  /** Pairs that are equal. Without them, an object is compared once for each path to it. */
  equals?: Map<object, Set<object>>;
}

type PlainObject = Record<string, unknown>;

/** Compares plain objects, arrays and dates by content, and everything else by identity. */
export function equal(left: unknown, right: unknown, depth = 0, progress?: Progress): boolean {
  if (Object.is(left, right)) return true;
  if (!isObject(left) || !isObject(right) || depth > MAX_DEPTH) return false;
  const prototype = Object.getPrototypeOf(left);
  if (prototype !== Object.getPrototypeOf(right)) return false;
  if (left instanceof Date) return +left === +right;
  // The prototype is not compared with Object.prototype, which each realm has its own of.
  if (!Array.isArray(left) && prototype && Object.getPrototypeOf(prototype)) return false;

  progress ??= { objects: 0 };
  if (progress.equals?.get(left)?.has(right)) return true;
  const keys = Object.keys(left);
  for (const key of keys) {
    if (!equal(left[key], right[key], depth + 1, progress) || !(key in right)) return false;
  }
  if (keys.length !== Object.keys(right).length) return false;
  if (++progress.objects > MAX_UNTRACKED_OBJECTS) {
    const equals = progress.equals ??= new Map();
    equals.set(left, (equals.get(left) ?? new Set()).add(right));
  }
  return true;
}

function isObject(value: unknown): value is PlainObject {
  return typeof value === "object" && value !== null;
}
