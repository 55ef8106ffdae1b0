import type { Receipt } from "../cache/invalidations.ts";
import type { Mark } from "../cache/journal.ts";

/** What the tabs of one client name tell each other. */
export type TabMessage =
  | { type: "invalidated"; marks: Mark[]; receipt?: Receipt }
  | { type: "cleared"; position: number }
  /** Asks the others for their `history`. */
  | { type: "sync" }
  | { type: "history"; marks: Mark[] };

/** The form in which a message travels. Tabs of an older release must read it during a deploy. */
export type Posted = { marks: Mark[]; receipt?: Receipt; repeated?: boolean } | number | null;

export function toPosted(message: TabMessage): Posted {
  if (message.type === "sync") return null;
  if (message.type === "cleared") return message.position;
  return { ...message, repeated: message.type === "history" };
}

export function fromPosted(posted: Posted): TabMessage {
  if (!posted) return { type: "sync" };
  if (typeof posted === "number") return { type: "cleared", position: posted };
  return { ...posted, type: posted.repeated ? "history" : "invalidated" };
}
