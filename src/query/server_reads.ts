import type { Views } from "../client/views.ts";
import type { Entry } from "../http/entry.ts";
import type { Read } from "../http/read.ts";
import type { Result } from "./decoding.ts";
import { findDecoding } from "./decodings.ts";
import type { Watcher } from "./followed_read.ts";
import { prepareDecoding } from "./inline_decoders.ts";
import { onceWatcher } from "./once_watcher.ts";
import type { ViewRequest } from "./request.ts";
import { Selection } from "./selection.ts";
import { SharedRead } from "./shared_read.ts";

/** Reads for a server render, and notes the answer for `dehydrate`. */
type ReadOnce = (read: Read) => Entry | Promise<Entry>;

/** Notes for `dehydrate` whether views that do not wait had the answer. */
type NoteMissed = (read: Read, isMissed: boolean) => void;

/** The reads of one server render. Each is made once, and nothing goes on after its answer. */
export class ServerReads {
  readonly views: Views;
  /** Each finds responses that were read for this render elsewhere, as by a server component. */
  readonly given: ((read: Read) => Entry | undefined)[] = [];
  readonly #watcher: Watcher;
  readonly #noteMissed: NoteMissed;
  readonly #asked = new Set<string>();
  readonly #missed = new Set<string>();
  readonly #reads = new Map<string, SharedRead>();

  constructor(views: Views, readOnce: ReadOnce, noteMissed: NoteMissed) {
    this.#noteMissed = noteMissed;
    this.views = views;
    this.#watcher = onceWatcher((read) => {
      this.#asked.add(read.key);
      return this.#given(read) ?? readOnce(read);
    }, views.report);
  }

  /** The data. Otherwise it throws the error, or a promise to wait on. */
  dataOrThrow(request: ViewRequest): unknown {
    const shared = this.#start(request);
    const decoding = prepareDecoding(shared, request) && findDecoding(shared, request);
    const decoded: Result = decoding ? decoding.result : { status: "loading" };
    const result = new Selection().apply(decoded, request.select);
    if (result.status === "success") return result.data;
    if (result.status === "error") throw result.error;
    throw new Promise<void>((wake) => shared.waiters.add(wake));
  }

  /** The entry, if it is at hand. For a view that does not wait. */
  held(read: Read): Entry | undefined {
    const given = this.#given(read);
    if (given) return given;
    // Once missed, always missed: the browser cannot tell which views came before the answer.
    const isAtHand = !this.#missed.has(read.key) &&
      (this.#asked.has(read.key) || this.views.current(read));
    const entry = isAtHand ? this.#start({ target: read }).delivery?.entry : undefined;
    if (!entry) this.#missed.add(read.key);
    this.#noteMissed(read, !entry);
    return entry;
  }

  #given(read: Read): Entry | undefined {
    return this.given.map((find) => find(read)).findLast(Boolean);
  }

  #start({ target: read, watcherOver }: Pick<ViewRequest, "target" | "watcherOver">): SharedRead {
    let shared = this.#reads.get(read.key);
    if (!shared) {
      shared = new SharedRead(watcherOver?.(this.#watcher) ?? this.#watcher, read);
      this.#reads.set(read.key, shared);
      shared.start();
    }
    return shared;
  }
}
