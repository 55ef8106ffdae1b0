import { type HubEvent, nonce } from "../hub/backplane.ts";
import { type LogEntry, toEvent } from "./link.ts";

/** The arguments of XADD that follow the id. */
export function toFields({ event, data, to }: HubEvent): string[] {
  const fields = ["event", event, "data", data, "nonce", nonce().slice(-6)];
  return to === undefined ? fields : [...fields, "to", to];
}

/**
 * Reads the reply to XRANGE or XREVRANGE.
 *
 * A position alone would not do as an id. A flushed stream may use it again, hence the nonce. And
 * a server that restarts from a snapshot keeps old entries but forgets newer ones, hence `runId`.
 */
export function toEntries(runId: string, reply: unknown): LogEntry[] {
  return (reply as [unknown, unknown[]][]).map(([position, list]) => {
    const fields = new Map<string, string>();
    for (let at = 0; at < list.length; at += 2) fields.set(String(list[at]), String(list[at + 1]));
    return {
      ...toEvent(Object.fromEntries(fields)),
      id: `${runId}.${position}.${fields.get("nonce")?.replace(/\W/g, "").slice(0, 16) ?? ""}`,
      position: String(position),
    };
  });
}

/** Whether the id `a` names a later position than `b`, in the same run of a server. */
export function isAfter(a: string, b: string): boolean {
  const [runA, timeA, countA] = a.split(/[.-]/);
  const [runB, timeB, countB] = b.split(/[.-]/);
  return runA === runB && (Number(timeA) - Number(timeB) || Number(countA) - Number(countB)) > 0;
}
