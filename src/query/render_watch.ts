/*
 * React renders in slices, and nothing tells when it has done. An idle callback is the nearest sign,
 * but it may be missing, be a polyfill, or time out amid a long render. So the task queue decides:
 * while React has more to do, a task that is queued waits behind one of its slices.
 */
import { later } from "../runtime/timers.ts";

const IDLE_TIMEOUT_MS = 1000;
/** Stands in for the idle callback, which Safari and emulated DOMs lack. */
const PAUSE_MS = 100;
/** A slice lasts 5 ms, and a clock may round that down. */
const SLICE_MS = 4;
/** How many tasks in a row must come at once, since React sometimes ends a slice early. */
const QUIET_TURNS = 4;
/** How long to wait on a page that is never quiet. */
const MAX_WAIT_MS = 30_000;

/** Tells when rendering has ended. Its tasks share one probe, since many would keep the queue busy. */
export class RenderWatch {
  readonly #tasks: (() => void)[] = [];
  #quietTurns = 0;

  /** Runs `task` once the renders that are under way have ended. */
  afterRendering(task: () => void): void {
    const join = () => {
      this.#quietTurns = 0;
      if (this.#tasks.push(task) === 1) this.#probe();
    };
    if ("requestIdleCallback" in globalThis) {
      requestIdleCallback(join, { timeout: IDLE_TIMEOUT_MS });
    } else later(join, PAUSE_MS);
  }

  async #probe(): Promise<void> {
    const deadline = performance.now() + MAX_WAIT_MS;
    while (this.#quietTurns < QUIET_TURNS && performance.now() < deadline) {
      const start = performance.now();
      await new Promise<void>(queueTask);
      this.#quietTurns = performance.now() - start < SLICE_MS ? this.#quietTurns + 1 : 0;
    }
    for (const task of this.#tasks.splice(0)) task();
  }
}

/** Uses the queue that React would choose. */
function queueTask(task: () => void): void {
  const { setImmediate } = globalThis as { setImmediate?: (task: () => void) => void };
  if (setImmediate) setImmediate(task);
  else if ("MessageChannel" in globalThis) postToSelf(task);
  else later(task, 0);
}

function postToSelf(task: () => void): void {
  const { port1, port2 } = new MessageChannel();
  port1.onmessage = () => {
    port1.close();
    task();
  };
  port2.postMessage(null);
}
