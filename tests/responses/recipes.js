import { serve } from "../support/serve.js";

/** Runs a module of the manual on Node, with the `globals` that it takes for granted. */
export function runWith(t, module, globals) {
  Object.assign(globalThis, globals);
  t.after(() => Object.keys(globals).forEach((name) => delete globalThis[name]));
  return import(module);
}

/** The same for a module that calls `Deno.serve`. Serves its handler, and gives the URL. */
export async function serveRecipe(t, module, globals = {}) {
  let handler;
  await runWith(t, module, { ...globals, Deno: { serve: (given) => handler = given } });
  delete globalThis.Deno;
  const server = await serve(handler);
  t.after(server.close);
  return server.url;
}
