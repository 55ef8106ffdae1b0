import { openChannel } from "../runtime/channel.ts";
import { fromPosted, type TabMessage, toPosted } from "./tab_messages.ts";

/** The way to the other tabs of one client name and user. */
export class Tabs {
  /** Whether another tab has ever been heard. */
  hasPeers = false;
  readonly #hear: (message: TabMessage) => void;
  #channel?: BroadcastChannel;

  constructor(hear: (message: TabMessage) => void) {
    this.#hear = hear;
  }

  /** Joins the tabs of a partition, and leaves any others. */
  open(partition: string): void {
    this.close();
    this.#channel = openChannel(partition, ({ data }) => {
      this.hasPeers = true;
      this.#hear(fromPosted(data));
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
