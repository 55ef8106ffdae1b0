import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";

/** Optimistic updates, as the cache knows them. */
export interface Overlay {
  /** Changes whenever `apply` might give something new. */
  readonly revision: number;
  /** Set while stored updates are being loaded. It never rejects, and does not take long. */
  readonly loading?: Promise<unknown>;
  /** `entry` with the updates for `read` on top, or `entry` itself if there are none. */
  apply(read: Read, entry: Entry): Entry;
  /** The least milliseconds between refetches of `read`, each of which applies its updates again. */
  spacing(read: Read): number;
  /** Whether the observers of `read` are kept from its latest response. */
  isHoldingBack(read: Read): boolean;
  /** The server has answered a request for `read` that began at `position`. */
  answered(read: Read, position: number): void;
  clear(): void;
}

/** Stands in until the first optimistic update, so that a bundle that makes none has no code for them. */
export const NO_OVERLAY: Overlay = {
  revision: 0,
  apply: (_read, entry) => entry,
  spacing: () => 0,
  isHoldingBack: () => false,
  answered() {},
  clear() {},
};
