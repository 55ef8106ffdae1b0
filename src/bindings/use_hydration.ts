import { addressOf, parsePage } from "../hydration/page.ts";
import { receive } from "../hydration/hydrate.ts";
import type { Framework } from "./framework.ts";
import { coreIn } from "./provider.ts";

/** Takes in the text from `dehydrate` while rendering, since the children read before any effect. */
export function useHydration({ useScope, useMemo }: Framework, text: string): void {
  const scope = useScope();
  const core = coreIn(scope);
  useMemo(() => {
    const page = parsePage(core, text);
    for (const arrival of page.arrivals) Object.assign(arrival, { rendered: true, late: false });
    if (!scope?.server) return receive(core, page);
    // Not into the client: one made at the top of a module serves every user.
    const entries = new Map(page.arrivals.map(({ address, entry }) => [address, entry]));
    scope.server.given.push((read) => entries.get(addressOf(read)));
  }, [core, text]);
}
