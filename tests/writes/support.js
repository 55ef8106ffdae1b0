import { createSSRApp, effectScope } from "vue";
import { clientPlugin, useMutation } from "../../vue.ts";

/** `useMutation`, in the one binding that needs no renderer. All bindings share its core. */
export function mutationOf(client, ...args) {
  const app = createSSRApp({}).use(clientPlugin, client);
  return app.runWithContext(() => effectScope().run(() => useMutation(...args)));
}

export const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
