import { Writer } from "../writes/writer.ts";
import type { Core } from "./core.ts";

/** The client's one writer. */
export function senderOf(core: Core): Writer {
  const { transport, journal, invalidations, cache: { memory }, resolve } = core;
  const { timeout } = core.options;
  const onError = core.monitor.failed;
  return core.attached(
    "writer",
    () => new Writer({ transport, journal, invalidations, memory, timeout, resolve, onError }),
  );
}
