import type { Entry } from "../http/entry.ts";
import { decode } from "./decode.ts";
import type { Result } from "./decoding.ts";
import type { ViewRequest } from "./request.ts";
import { Selection } from "./selection.ts";

/**
 * What `entry` gives with no waiting, if anything. A server and the page that hydrates its HTML
 * both go by this, and so agree.
 */
export function immediateResult(
  entry: Entry | undefined,
  request: ViewRequest,
): Result | undefined {
  if (!entry || request.transform) return;
  const outcome = decode(entry, request.target, request);
  if (!("value" in outcome)) return;
  return new Selection().apply({ status: "success", data: outcome.value }, request.select);
}
