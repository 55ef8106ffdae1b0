import { SharedResponses } from "../../server.ts";

export const bytesOf = (text) => new TextEncoder().encode(text);

export function rowsOf(count) {
  return Array.from({ length: count }, (_, id) => ({
    id,
    title: `Issue ${id}: naïve ${(id * 2654435761 % 2 ** 32).toString(36)}`,
    status: id % 3 ? "open" : "closed",
  }));
}

/** A list behind SharedResponses. `log` has the status of each answer. */
export function sharedList({ rows = rowsOf(200), headers, ...options } = {}) {
  const shared = new SharedResponses(options);
  const resource = { key: "issues", tags: ["issues"] };
  const load = () => Response.json(rows, { headers });
  const log = [];
  return {
    rows,
    log,
    attach: (req, res) => shared.attach(req, res, resource, load),
    async respond(request) {
      const response = await shared.respond(request, resource, load);
      log.push(response.status);
      return response;
    },
  };
}
