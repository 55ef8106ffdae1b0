/** An array or a plain object. */
type Branch = Record<string, unknown>;
type Collection = Set<unknown> | Map<unknown, unknown>;

/**
 * A value equal to `next`, made of the parts of `old` that have not changed. Neither is modified.
 * Rows with an `id` are paired by it, so that one insertion does not change all that follow.
 */
export function reuse<T>(old: unknown, next: T): T {
  try {
    return merge(old, next, new Set()) as T;
  } catch {
    // It is no tree, so a copy would not be equal, or it is too deep for the stack.
    return next;
  }
}

function merge(old: unknown, next: unknown, visited: Set<unknown>): unknown {
  if (old instanceof Date && next instanceof Date && +old === +next) return old;
  if (old === next) return next;
  if (isCollection(old) && isCollection(next)) return mergeCollections(old, next, visited);
  if (!isBranch(old) || !isBranch(next)) return next;
  if (Object.getPrototypeOf(old) !== Object.getPrototypeOf(next)) return next;
  if (visited.has(next)) throw new RangeError("Not a tree");
  visited.add(next);

  const keys = Object.keys(next);
  const oldKeys = Object.keys(old);
  let isSame = keys.length === oldKeys.length;
  let copy: Branch | undefined;
  let oldRows: Map<unknown, unknown> | undefined;
  keys.forEach((key, index) => {
    let peer = old[key];
    if (Array.isArray(old) && idOf(peer) !== idOf(next[key])) {
      oldRows ??= new Map(old.map((row) => [idOf(row), row]));
      peer = oldRows.get(idOf(next[key]));
    }
    const value = merge(peer, next[key], visited);
    if (value !== next[key]) {
      // Spreading makes "__proto__" an own key, which can then be assigned like any other.
      copy ??= (Array.isArray(next) ? [...next] : { ...next }) as Branch;
      copy[key] = value;
    }
    isSame &&= key === oldKeys[index] && Object.is(value, old[key]);
  });
  return isSame ? old : copy ?? next;
}

/** A map's keys and a set's members are compared by identity, as `has` compares them. */
function mergeCollections(old: Collection, next: Collection, visited: Set<unknown>): Collection {
  const oldKeys = [...old.keys()];
  const hasSameKeys = old.constructor === next.constructor && old.size === next.size &&
    [...next.keys()].every((key, index) => Object.is(key, oldKeys[index]));
  if (old instanceof Set || next instanceof Set) return hasSameKeys ? old : next;
  if (visited.has(next)) throw new RangeError("Not a tree");
  visited.add(next);
  const entries = [...next].map(([key, value]) =>
    [key, merge(old.get(key), value, visited)] as const
  );
  const isIn = (map: typeof old) => entries.every(([key, value]) => Object.is(map.get(key), value));
  if (hasSameKeys && isIn(old)) return old;
  return isIn(next) ? next : new Map(entries);
}

/** A subclass may hold more than its entries. */
function isCollection(value: unknown): value is Collection {
  return value?.constructor === Set || value?.constructor === Map;
}

/** Goes by the shape of the prototype, since Jest's `response.json()` is from another realm. */
export function isBranch(value: unknown): value is Branch {
  const prototype = value && typeof value === "object" && Object.getPrototypeOf(value);
  if (!prototype) return false;
  return Array.isArray(value) ? Array.isArray(prototype) : !Object.getPrototypeOf(prototype);
}

function idOf(row: unknown): unknown {
  return (row as { id?: unknown } | null | undefined)?.id;
}
