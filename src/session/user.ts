import { quote } from "../runtime/quote.ts";

/** A user's id, or `null` while nobody is signed in. */
export type User = string | null;

/** That a client was told who the user is, and when by the clock. Among tabs the latest counts. */
export interface Naming {
  user: User;
  time: number;
  /** The first naming of a user other than `null`, if that was an earlier one. */
  first?: Naming;
}

const MAX_ID_LENGTH = 256;
/** Half a surrogate pair cannot be percent-encoded. */
const LONE_SURROGATE = /\p{Surrogate}/u;

function isUser(id: unknown): id is User {
  if (typeof id !== "string") return id === null;
  return id.length > 0 && id.length <= MAX_ID_LENGTH && !LONE_SURROGATE.test(id);
}

export function checkUser(action: string, id: unknown): void {
  if (isUser(id)) return;
  const rule = `the user must be null or well-formed text of 1 to ${MAX_ID_LENGTH} characters`;
  const received = typeof id === "string" ? quote(JSON.stringify(id)) : quote(id);
  throw new RangeError(`Cannot ${action}: ${rule}, received ${received} (${typeof id})`);
}

/** Checks what was stored, or has come from another tab. */
export function toNaming(value: unknown): Naming | undefined {
  const { user, time, first } = (value ?? {}) as Partial<Naming>;
  if (!isUser(user) || !Number.isFinite(time)) return undefined;
  return { user, time: time!, first: first && toNaming(first) };
}

export function firstOf(naming: Naming | undefined): Naming | undefined {
  return naming?.first ?? (naming?.user ? naming : undefined);
}

/** Ties go by the id, so that two tabs that name users in one millisecond end with the same one. */
export function isLater(naming: Naming, other: Naming | undefined): boolean {
  if (!other) return true;
  if (naming.time !== other.time) return naming.time > other.time;
  return (naming.user ?? "") > (other.user ?? "");
}
