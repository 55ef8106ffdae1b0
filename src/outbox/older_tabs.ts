import { Alarm } from "../runtime/timers.ts";
import type { PostedMessage } from "./messages.ts";
import { HEARTBEAT_MS } from "./scheduler.ts";

/**
 * Keeps tabs of release 2c87a84 from sending while this tab has writes in the default lane. They
 * cannot see the newer places, so what they add would overtake those writes. They give way to a tab
 * that they hear sending, and this tab sends their writes for them.
 */
export class OlderTabs {
  readonly #post: (message: PostedMessage) => void;
  readonly #heartbeat = new Alarm();
  /** The generation whose tabs are held back. */
  #held: string | undefined;

  constructor(post: (message: PostedMessage) => void) {
    this.#post = post;
  }

  /** With no `generation`, lets them send again. */
  holdBack(generation: string | undefined): void {
    if (generation === this.#held) return;
    this.#heartbeat.clear();
    if (this.#held) this.#post({ type: "idle", generation: this.#held, isForOlderTabs: true });
    this.#held = generation;
    if (generation) this.#beat();
  }

  #beat(): void {
    this.#post({ type: "sending", id: "", generation: this.#held, isForOlderTabs: true });
    this.#heartbeat.set(() => this.#beat(), HEARTBEAT_MS);
  }
}
