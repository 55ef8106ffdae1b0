const ADVICE = "Make the hub in a Durable Object, and pass requests and changes to that object";

/**
 * On Cloudflare Workers, streams and timers belong to the request or the Durable Object that made
 * them, and a hub that others used would hang. Call this where the hub is made. It returns a check
 * that throws anywhere else, and does nothing on other runtimes.
 */
export function bindToContext(): (action: string) => void {
  if (globalThis.navigator?.userAgent !== "Cloudflare-Workers") return () => {};
  try {
    clearTimeout(setTimeout(() => {}));
  } catch (cause) {
    const rule = "the top level of a Worker may have no timers or connections";
    throw new TypeError(`Cannot create a hub: ${rule}. ${ADVICE}`, { cause });
  }
  // Nothing names the present context, but a body can be cloned only in its own.
  let probe = new Response("");
  return (action) => {
    try {
      probe.clone();
    } catch (cause) {
      const rule =
        "this hub was made for another request, and a Worker's requests share no streams";
      throw new TypeError(`Cannot ${action}: ${rule}. ${ADVICE}`, { cause });
    }
    // Each clone would make the same body's chain of branches longer.
    probe = new Response("");
  };
}
