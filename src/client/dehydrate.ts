import { headWithout, isOk } from "../http/entry.ts";
import { isUnder } from "../http/url.ts";
import { type Client, coreOf } from "./client.ts";
import { type Carried, encodeBody, variantOf, VERSION } from "./hydration_format.ts";
import { type Rendered, renderedBy } from "./server_render.ts";

/**
 * What a client has rendered and holds in memory, as JSON that is safe inside a script element.
 * It has no request header values and no `Set-Cookie`. Call it when the render has finished.
 */
export function dehydrate(client: Client): string {
  const core = coreOf(client);
  const { origin = "" } = core;
  const rendered = renderedBy(core);
  const found = new Map<string, Rendered>();
  for (const { read, held } of core.cache.memory.slots.values()) {
    if (held && !held.unkeyed) found.set(read.key, { read, entry: held });
  }
  for (const item of rendered.values()) found.set(item.read.key, item);

  // "//" would start a host.
  const relative = (url: string) =>
    origin && isUnder(origin, url) ? url.slice(origin.length).replace(/^\/\//, "/.//") : url;
  const carry = ({ read, entry }: Rendered): Carried => {
    const { type: _, ...head } = headWithout(entry, ["set-cookie", "set-cookie2"]);
    return {
      url: relative(read.url),
      variant: variantOf(read),
      rendered: !!rendered.get(read.key),
      head: { ...head, url: relative(head.url) },
      ...encodeBody(entry.body),
    };
  };
  const entries = [...found.values()].filter(({ entry }) => isOk(entry)).map(carry);
  // Without "<" no tag or comment can start, and the text is still both JSON and JavaScript.
  return JSON.stringify({ freshet: VERSION, entries }).replace(
    /[<>&\u2028\u2029]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}
