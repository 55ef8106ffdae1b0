import { AsyncLocalStorage } from "node:async_hooks";
import { quote } from "../runtime/quote.ts";
import { type Access, Scope } from "./scope.ts";

/** Whom the running code works for. Inside `untracked`, only its writes are of interest. */
export interface Context {
  scope?: Scope;
  isTracked: boolean;
}

/** Takes the outcome of one statement's analysis to the scopes that it belongs to. */
export interface Recorder {
  /** Whether a request waits for this statement for certain. If not, it must never fail for us. */
  readonly isOwned: boolean;
  readonly wantsReads: boolean;
  /** Throws if the statement is owned, and has a `problem` or comes too late. */
  record(access: Access, problem?: string): void;
}

const MAX_WARNINGS = 100;

/** Follows each request through its asynchronous calls, to tell whose a statement is. */
export class Tracker {
  readonly #storage = new AsyncLocalStorage<Context | undefined>();
  readonly #open = new Set<Scope>();
  readonly #warned = new Set<string>();
  #isClosed = false;

  get context(): Context | undefined {
    return this.#storage.getStore();
  }

  /** The scope that a read would go to. */
  get trackedScope(): Scope | undefined {
    return this.context?.isTracked ? this.context.scope : undefined;
  }

  run<T>(context: Context | undefined, work: () => T): T {
    return this.#storage.run(context, work);
  }

  /** Makes `callback` run in the present context, whoever calls it. */
  bind<A extends unknown[], R>(callback: (...args: A) => R): (...args: A) => R {
    const { context } = this;
    return (...args) => this.#storage.run(context, callback, ...args);
  }

  open(): Scope {
    if (this.#isClosed) throw new Error("Cannot tag reads: close() has been called");
    const scope = new Scope();
    this.#open.add(scope);
    return scope;
  }

  end(scope: Scope, state: "streaming" | "closed" = "closed"): void {
    scope.state = state;
    this.#open.delete(scope);
  }

  /** Where the statement that is being sent belongs. `undefined` if it matters to no response. */
  recorder(): Recorder | undefined {
    if (this.#isClosed) return undefined;
    const { scope, isTracked = true } = this.context ?? {};
    if (!isTracked) {
      if (scope?.state !== "open") return undefined;
      const record = (access: Access) => scope.add({ ...access, reads: [], readsAnyTable: false });
      return { isOwned: false, wantsReads: false, record };
    }
    if (scope && scope.state !== "closed") {
      const isLate = scope.state === "streaming";
      const record = (access: Access, problem?: string) => {
        problem ??= isLate && access.reads.length ? LATE_READ : undefined;
        if (!problem) return scope.add(access);
        const error = new Error(
          `Cannot tag a read: ${problem}. It was: ${quote(access.statement)}`,
        );
        scope.failure ??= error;
        throw error;
      };
      return { isOwned: true, wantsReads: true, record };
    }
    if (!this.#open.size) return undefined;

    // A callback may have lost its request on the way, so any open one may be waiting for this.
    const candidates = [...this.#open];
    const record = (access: Access, problem?: string) => {
      if (problem) this.warnOnce(`Freshet cannot tag a read outside any request: ${problem}`);
      if (access.writes.length) return;
      for (const candidate of candidates) candidate.add(access);
    };
    return { isOwned: false, wantsReads: true, record };
  }

  close(): void {
    this.#isClosed = true;
  }

  warnOnce(message: string, key: string = message): void {
    if (this.#warned.has(key) || this.#warned.size >= MAX_WARNINGS) return;
    this.#warned.add(key);
    console.warn(message);
  }
}

const LATE_READ = "the headers of its response have been sent. " +
  "Read before the body begins to stream, or inside untracked()";
