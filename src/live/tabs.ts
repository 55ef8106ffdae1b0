import { openChannel } from "../runtime/channel.ts";
import { fromPosted, type TabMessage, toPosted } from "./tab_messages.ts";

/** The way to the other tabs of one client name. */
export class Tabs {
  /** Whether another tab has ever been heard. */
  hasPeers = false;
  #channel?: BroadcastChannel;

  constructor(name: string, hear: (message: TabMessage) => void) {
    this.#channel = openChannel(name, ({ data }) => {
      this.hasPeers = true;
      hear(fromPosted(data));
    });
  }

  post(message: TabMessage): void {
    this.#channel?.postMessage(toPosted(message));
  }

  close(): void {
    this.#channel?.close();
    this.#channel = undefined;
  }
}
