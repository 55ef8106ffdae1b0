import type { Delivery } from "../cache/reader.ts";
import type { Views } from "../client/views.ts";
import { toResponse } from "../http/entry.ts";
import { RequestError } from "../http/errors.ts";
import { toJson } from "../http/json.ts";
import type { Read, ReadInit } from "../http/read.ts";
import { methodOf, signalOf } from "../http/request.ts";
import type { RequestContext } from "../http/request_context.ts";
import { isRequest } from "../http/url.ts";
import { abortable } from "../runtime/abort.ts";
import type { Outcome } from "./decode.ts";
import type { Dependency } from "./dependency.ts";

/** A query's function, as the latest render gave it. */
export interface QueryFunction {
  /** Tells queries apart, and names this one in messages. */
  name: string;
  /** The first part of its key, which queries of one function share. */
  family: string;
  run(context: RequestContext): unknown;
  /** The options of each of its reads. */
  init: ReadInit;
}

/** One call of a query's function. */
export class Run {
  /** The reads that it has made, each with the response that it was given, once it has been. */
  readonly used: Map<Dependency, Delivery | "waiting" | "none"> = new Map();
  /** Never rejects. */
  readonly outcome: Promise<Outcome>;
  readonly #query: QueryFunction;
  readonly #views: Views;
  readonly #follow: (read: Read) => Dependency;
  readonly #controller = new AbortController();
  /** A write that it has tried. A library may catch the error, and the run fails all the same. */
  #refusal?: Error;

  constructor(query: QueryFunction, views: Views, follow: (read: Read) => Dependency) {
    this.#query = query;
    this.#views = views;
    this.#follow = follow;
    const context: RequestContext = {
      signal: this.#controller.signal,
      fetch: (input, init) => this.#read(input, init, ({ entry }) => toResponse(entry)),
      json: <T>(input: RequestInfo | URL, init?: ReadInit) =>
        this.#read(input, init, ({ entry }, read) => toJson(entry, read) as T),
    };
    this.outcome = Promise.resolve(context).then(query.run).then(
      (value) => this.#refusal ? { error: this.#refusal } : { value },
      (error) => ({ error: this.#refusal ?? error }),
    );
  }

  /** Whether a read has another response than the one that the function was given. */
  isOutdatedBy(dependency: Dependency): boolean {
    const given = this.used.get(dependency);
    return !!given && given !== "waiting" && given !== dependency.delivery;
  }

  abort(): void {
    this.#controller.abort();
  }

  async #read<T>(
    input: RequestInfo | URL,
    init: ReadInit | undefined,
    use: (delivery: Delivery, read: Read) => T,
  ): Promise<T> {
    const read = await this.#describe(input, init);
    const { signal } = this.#controller;
    const ownSignal = signalOf(input, init) ?? signal;
    signal.throwIfAborted();
    ownSignal.throwIfAborted();
    const dependency = this.#follow(read);
    if (!this.used.has(dependency)) this.used.set(dependency, "waiting");
    try {
      await abortable(ownSignal, abortable(signal, dependency.settled()));
    } finally {
      if (this.used.get(dependency) === "waiting") {
        this.used.set(dependency, dependency.delivery ?? "none");
      }
    }
    if (!dependency.delivery) throw dependency.failure?.error;
    return use(dependency.delivery, read);
  }

  async #describe(input: RequestInfo | URL, own: ReadInit = {}): Promise<Read> {
    const request = isRequest(input) ? input : undefined;
    const shared = this.#query.init;
    const given = Object.entries(own).filter(([, value]) => value !== undefined);
    const init: ReadInit = { ...shared, ...Object.fromEntries(given) };
    const method = methodOf(input, init);
    const isRead = method === "GET" || method === "HEAD" ||
      init.read && (method === "POST" || method === "QUERY");
    if (!isRead) {
      const reason = `the ${this.#query.name} may only read. If this POST reads, pass read: true`;
      throw this.#refusal ??= new RequestError(method, request?.url ?? `${input}`, reason);
    }
    // Libraries hand over a `Request`, whose body is a stream whatever it was made of.
    if (request && method !== "GET") init.body ??= await request.clone().arrayBuffer();

    const headers = new Headers(shared.headers);
    new Headers(own.headers ?? request?.headers).forEach((value, name) => headers.set(name, value));
    // A renewed token is the same user, so it is sent but is no part of the key.
    const token = headers.get("authorization");
    headers.delete("authorization");
    const read = this.#views.describe(input, { ...init, headers, read: true });
    if (token !== null) (read.init?.headers as Headers).set("authorization", token);
    return read;
  }
}
