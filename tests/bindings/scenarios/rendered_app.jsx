// One application, rendered by a server and hydrated by a page.
import { ClientProvider, useConnection, useFetch, useQuery } from "hooks";
import { lazy, StrictMode, Suspense } from "react";
import { defineQuery } from "../../../mod.ts";

function Read({ url, ...options }) {
  const text = useFetch(url, options);
  return <p title={text}>{text}</p>;
}

/** In a page it hydrates only once `globalThis.loadLate` is called. */
const Late = lazy(async () => {
  if (globalThis.document) await new Promise((resolve) => globalThis.loadLate = resolve);
  return { default: () => <Read url="/app/plain" /> };
});

/** The server renders it before the answer that `Read` waits for. */
function Header() {
  return <header>{useQuery("/app/plain").data ? "ready" : "not yet"}</header>;
}

function Page({ hasLatePart }) {
  const state = useConnection("/app/events");
  return (
    <main data-state={state}>
      <Header />
      <Suspense fallback="loading">
        <Read url="/app/plain" />
        <Read url="/app/no-store" />
        <Read url="/app/no-cache" />
        <Read url="/app/private" headers={{ authorization: "Bearer s3cret" }} />
      </Suspense>
      <Suspense fallback="loading">
        <Read url="/app/text" transform={(response) => response.text()} />
      </Suspense>
      <Suspense fallback="loading">
        <Read url={defineQuery("function", ({ json }) => json("/app/no-cache"))} />
      </Suspense>
      {hasLatePart && (
        <Suspense fallback="loading">
          <Late />
        </Suspense>
      )}
    </main>
  );
}

export function app(client, hasLatePart) {
  const page = <Page hasLatePart={hasLatePart} />;
  return (
    <StrictMode>
      {client ? <ClientProvider client={client}>{page}</ClientProvider> : page}
    </StrictMode>
  );
}
