import { onAbort } from "../runtime/abort.ts";
import { onPageEvents } from "../runtime/browser.ts";
import { later, within } from "../runtime/timers.ts";
import { type Bucket, STORAGE_READ_TIMEOUT_MS } from "../storage/bucket.ts";
import { openSessionChannel } from "./channel.ts";
import { lastUserIn, lastUserOfPage } from "./last_user.ts";
import type { Session } from "./session.ts";
import { firstOf, isLater, type Naming, toNaming, type User } from "./user.ts";

export interface UsersParts {
  session: Session;
  /** Whether the last user may be remembered. */
  mayStore: boolean;
  /** The cache of a client that names no user. */
  unnamed?: Bucket;
  lifetime: AbortSignal;
  switchTo(user: User, isLocal: boolean): Promise<void>;
  onError(error: unknown): void;
}

/** Keeps all tabs of a name, and the next page, on the user who was named last. */
export class Users {
  readonly #parts: UsersParts;
  readonly #channel?: BroadcastChannel;
  readonly #remember?: (naming: Naming) => unknown;
  #latest?: Naming;

  /** Gives the session its first user: `given`, or else the one who is remembered. */
  constructor(parts: UsersParts, given?: User) {
    const { session, mayStore, unnamed, lifetime, onError } = parts;
    const ofPage = mayStore ? lastUserOfPage(session.name) : undefined;
    const stored = ofPage ? undefined : unnamed && lastUserIn(unnamed);
    this.#parts = parts;
    this.#channel = openSessionChannel(`${session.name} user`, lifetime, (message) => {
      // This tab may have written its own earlier naming over that one.
      if (this.#hear(message)) this.#remember?.(this.#latest!);
    });
    this.#remember = (ofPage ?? stored)?.write;
    this.#latest = ofPage?.read();
    session.first = firstOf(this.#latest);
    session.user = given === undefined ? this.#latest?.user : given;

    if (given !== undefined) {
      // As for the first `setUser`: nobody knows whose these entries are.
      if (!this.#latest) unnamed?.delete().catch(onError);
      this.name(given);
    } else if (stored) {
      const recalling = stored.read().then((naming) => {
        if (!this.#latest) this.#hear(naming);
        return naming?.user;
      });
      session.ready = within(STORAGE_READ_TIMEOUT_MS, recalling)
        .then((user) => user as User | undefined)
        .finally(() => session.ready = undefined);
    }
    // A page that was asleep, or only just loading, may have missed a message.
    const recall = () => this.#hear(ofPage?.read());
    const keepRecalling = () => {
      onPageEvents(["storage", "pageshow", "resume"], recall, lifetime);
      recall();
    };
    // A first listener for "storage" is slow to add, and would hold up the page's first read.
    if (ofPage) onAbort(lifetime, later(keepRecalling, 0));
  }

  /** The same user is announced again, since another tab's earlier message may still be on its way. */
  name(user: User): Promise<unknown> {
    // A server's client has nobody to tell, and Next.js forbids the clock in a static render.
    const now = this.#channel || this.#remember ? Date.now() : 0;
    const time = Math.max(now, (this.#latest?.time ?? 0) + 1);
    const naming = { user, time, first: firstOf(this.#latest) };
    this.#channel?.postMessage(naming);
    const switching = this.#adopt(naming, true);
    // A listener may have named someone else by now.
    return Promise.all([switching, this.#remember?.(this.#latest!)]);
  }

  /** Takes in a naming that was made elsewhere, and says whether it is the latest. */
  #hear(heard: unknown): boolean {
    const naming = toNaming(heard);
    if (!naming || !isLater(naming, this.#latest) || this.#parts.lifetime.aborted) return false;
    this.#adopt(naming, false)?.catch(this.#parts.onError);
    return true;
  }

  #adopt(naming: Naming, isLocal: boolean): Promise<void> | undefined {
    const { session, switchTo } = this.#parts;
    this.#latest = naming;
    session.first = firstOf(naming);
    return naming.user === session.user ? undefined : switchTo(naming.user, isLocal);
  }
}
