import { type CacheHub, idempotent, isSameUser, SharedResponses } from "@freshet/freshet/server";
import { type IssueDetail, LABELS, type Page, STATUSES, userOf } from "../model.ts";
import { oneOf, readBody, readSearch, Refusal, someOf, text } from "./input.ts";
import type { Store } from "./store.ts";

export type Handler = (request: Request) => Promise<Response>;

type Params = Record<string, string | undefined>;
type Route = (request: Request, params: Params) => Response | Promise<Response>;
/** Changes the database, and returns the id of the issue that it changed. */
type Change = () => number;

const PAGE_SIZE = 50;

/** A plain JSON API. What Freshet adds is in `read` and `write`. */
export function createApi(store: Store, hub: CacheHub): Handler {
  const shared = new SharedResponses();
  // Both users see the same issues. Where answers are private, the scope is the user's id.
  const keys = { scope: "everyone", store: store.keys, maxBytes: 1_000_000 };

  /** Readers who ask together share one `load`, and each is sent only what changed for them. */
  function read(request: Request, load: () => unknown): Promise<Response> {
    const { pathname, search } = new URL(request.url);
    return shared.respond(request, { key: pathname + search }, () => Response.json(load()));
  }

  /** A route that makes its change once for each `Idempotency-Key`, however often it is sent. */
  function write(
    status: number,
    prepare: (request: Request, params: Params) => Change | Promise<Change>,
  ): Route {
    return (request, params) =>
      idempotent(request, keys, async (request, remember) => {
        const change = await prepare(request, params);
        // The change and its key are committed together, so no crash can leave only one of them.
        return store.transaction(() => remember({ status, json: find(change()) }));
      });
  }

  function find(id: string | number | undefined): IssueDetail {
    const issue = store.get(Number(id));
    if (!issue) throw new Refusal(404, `There is no issue ${id}.`);
    return issue;
  }

  function findPage({ pathname, searchParams }: URL): Page {
    const { issues, rest } = store.search(readSearch(searchParams), PAGE_SIZE);
    if (!rest) return { issues };
    searchParams.set("after", JSON.stringify(rest));
    return { issues, next: `${pathname}?${searchParams}` };
  }

  function update(params: Params, change: (id: number) => void): Change {
    return () => {
      const { id } = find(params.id);
      change(id);
      return id;
    };
  }

  function label(isSet: boolean): Route {
    return write(200, (_, params) => {
      const name = oneOf("label", params.label, LABELS);
      return update(params, (id) => store.setLabel(id, name, isSet, Date.now()));
    });
  }

  return router({
    "/api/events": {
      GET(request) {
        const stream = hub.respond(request);
        // These are the likeliest to be opened. Clients that hold them already ignore the hint.
        hub.preloadHint(store.recent(25).map((id) => `/api/issues/${id}`));
        return stream;
      },
    },
    "/api/search": {
      GET: (request) => read(request, () => findPage(new URL(request.url))),
    },
    "/api/issues": {
      GET: (request) => read(request, () => store.list()),
      POST: write(201, async (request) => {
        const body = await readBody(request);
        const title = text("title", body.title, 120);
        const description = text("description", body.description, 10_000, { optional: true });
        const labels = someOf("labels", body.labels, LABELS);
        return () => {
          const twin = store.findUnclosed(title);
          if (twin) throw new Refusal(400, `Issue #${twin} has this title already.`, "title");
          return store.create({ title, description, labels }, Date.now());
        };
      }),
    },
    "/api/issues/:id([1-9]\\d*)": {
      GET: (request, { id }) => read(request, () => find(id)),
      PATCH: write(200, async (request, params) => {
        const status = oneOf("status", (await readBody(request)).status, STATUSES);
        return update(params, (id) => store.setStatus(id, status, Date.now()));
      }),
    },
    "/api/issues/:id([1-9]\\d*)/labels/:label": { PUT: label(true), DELETE: label(false) },
    "/api/issues/:id([1-9]\\d*)/comments": {
      POST: write(201, async (request, params) => {
        const body = await readBody(request);
        const comment = {
          id: text("id", body.id ?? crypto.randomUUID(), 36),
          text: text("text", body.text, 5000),
          createdAt: Date.now(),
        };
        return update(params, (id) => store.addComment(id, comment));
      }),
    },
  });
}

function router(routes: Record<string, Record<string, Route>>): Handler {
  const table = Object.entries(routes).map(([pathname, methods]) => ({
    pattern: new URLPattern({ pathname }),
    // Deno leaves the body out of an answer to HEAD.
    methods: new Map(Object.entries(methods.GET ? { ...methods, HEAD: methods.GET } : methods)),
  }));
  return async (request) => {
    try {
      // A tab that has yet to hear of a switch sends one user's write with the other's cookie.
      if (!isSameUser(request, userOf(request.headers.get("cookie")))) {
        throw new Refusal(401, "Someone else has signed in.");
      }
      const found = table.find(({ pattern }) => pattern.test(request.url));
      if (!found) throw new Refusal(404, "There is nothing at this address.");
      const route = found.methods.get(request.method);
      if (route) return await route(request, found.pattern.exec(request.url)!.pathname.groups);
      const allow = [...found.methods.keys()].join(", ");
      return Response.json({ message: `Use one of ${allow}.` }, {
        status: 405,
        headers: { allow },
      });
    } catch (error) {
      if (error instanceof Refusal) return error.toResponse();
      throw error;
    }
  };
}
