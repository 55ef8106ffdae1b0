import { POSITIONS_PER_MS } from "../cache/journal.ts";
import { openChannel } from "../runtime/channel.ts";
import { fromPosted, type TabMessage, toPosted } from "./tab_messages.ts";

/** The way to the other tabs of one client name. */
export class Tabs {
  /** Whether another tab has ever been heard. */
  hasPeers = false;
  /** By the clock: when one of the tabs last called `clear()`. */
  clearedAt?: number;
  #channel?: BroadcastChannel;

  constructor(name: string, hear: (message: TabMessage) => void) {
    this.#channel = openChannel(name, ({ data }) => {
      this.hasPeers = true;
      const message = fromPosted(data);
      this.#note(message);
      hear(message);
    });
  }

  post(message: TabMessage): void {
    this.#note(message);
    this.#channel?.postMessage(toPosted(message));
  }

  close(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }

  #note(message: TabMessage): void {
    if (message.type !== "cleared") return;
    // Positions run ahead of a clock that was set back.
    this.clearedAt = Math.min(Math.floor(message.position / POSITIONS_PER_MS), Date.now());
  }
}
