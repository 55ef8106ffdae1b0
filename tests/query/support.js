import { createQuery } from "../../mod.ts";
import { tagged } from "../../server.ts";
import { realApi } from "../support/api.js";
import { until } from "../support/until.js";

export const pathOf = ({ url }) => new URL(url).pathname;

/** A real server of `api.values` by path, each tagged with its name. A missing one is a 404. */
export async function valuesApi(t, values, headers = {}) {
  const api = await realApi(t, (request) => {
    const path = pathOf(request);
    if (request.method !== "GET") return api.write?.(request) ?? Response.json(null);
    const answer = api.intercept?.(request);
    if (answer) return answer;
    if (!(path in values)) return Response.json(null, { status: 404 });
    return tagged(request, Response.json(values[path], { headers }), [path.slice(1)]);
  });
  return Object.assign(api, { values });
}

/** Subscribes to a new query until the test ends, and keeps each state. */
export function follow(t, client, input, options) {
  const query = createQuery(client, input, options);
  const states = [];
  const stop = query.subscribe((state) => states.push(state));
  t.after(stop);
  const shows = (value) => JSON.stringify(query.state.data) === JSON.stringify(value);
  return {
    query,
    states,
    stop,
    /** Each value that was shown. */
    shown: () =>
      states.map(({ data }) => data).filter((data, index, all) =>
        data !== undefined && data !== all[index - 1]
      ),
    reach: (value) => until(() => shows(value) && !query.state.fetching),
    quiet: () => until(() => !query.state.fetching),
    failure: () => until(() => query.state.error),
  };
}

/** Collects what goes to `console.warn` until the test ends. */
export function captureWarnings(t) {
  const warnings = [];
  const { warn } = console;
  console.warn = (text) => warnings.push(text);
  t.after(() => console.warn = warn);
  return warnings;
}
