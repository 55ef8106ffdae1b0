// One function query, rendered by a server and hydrated by a page.
import { ClientProvider, useFetch, useFetchAll, useQuery } from "hooks";
import { StrictMode, Suspense, useLayoutEffect } from "react";
import { createClient, defineQuery } from "../../../mod.ts";

export const issue = defineQuery(["issue", "s3cret"], ({ json }) => json("/issue"));

/** The page does not carry the 404. */
const issueOrDraft = defineQuery("issue or draft", async ({ json, fetch }) => {
  const draft = await fetch("/missing");
  return await (draft.ok ? draft.json() : json("/issue"));
});

export function clientOf(title) {
  function fetch(input) {
    const status = `${input.url ?? input}`.endsWith("/missing") ? 404 : 200;
    return Promise.resolve(Response.json(title, { status }));
  }
  return createClient({ baseUrl: "http://api.test", storage: false, fetch });
}

const HOOKS = {
  useQuery: () => useQuery(issue).data ?? "loading",
  useFetch: () => useFetch(issue),
  useFetchAll: () => useFetchAll([issueOrDraft])[0],
};

/** The text of each render that was not thrown away. */
export const commits = [];

// React 18 warns of a layout effect on a server.
const useCommit = globalThis.document ? useLayoutEffect : () => {};

function Issue({ hook }) {
  const text = HOOKS[hook]();
  useCommit(() => void commits.push(text));
  return <p title={text}>{text}</p>;
}

export function app(client, hook) {
  const page = <Issue hook={hook} />;
  return (
    <StrictMode>
      <ClientProvider client={client}>
        {hook === "useQuery" ? page : <Suspense fallback="waiting">{page}</Suspense>}
      </ClientProvider>
    </StrictMode>
  );
}
