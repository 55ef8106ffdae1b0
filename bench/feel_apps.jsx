// One small React application, a list and a detail page, on each library.
import { createAsyncStoragePersister } from "@tanstack/query-async-storage-persister";
import { QueryClient, QueryClientProvider, useQuery } from "@tanstack/react-query";
import { PersistQueryClientProvider } from "@tanstack/react-query-persist-client";
import { createContext, startTransition, Suspense, useState } from "react";
import { createRoot } from "react-dom/client";
import useSWR from "swr";
import { createClient } from "../mod.ts";
import { ClientProvider, useFetch } from "../react.ts";

const load = async (url) => (await fetch(url)).json();
const query = (url) => ({ queryKey: [url], queryFn: () => load(url) });
const useTanstack = (url) => useQuery(query(url)).data;

function Text({ useData, url }) {
  return <p>{useData(url)?.text}</p>;
}

function App({ useData }) {
  const [url, setUrl] = useState("/api/list");
  globalThis.navigate = setUrl;
  return (
    <Suspense fallback="…">
      <Text key={url} useData={useData} url={url} />
    </Suspense>
  );
}

function persisted(client) {
  globalThis.fill = (urls) => Promise.all(urls.map((url) => client.prefetchQuery(query(url))));
  const persister = createAsyncStoragePersister({ storage: localStorage });
  return (
    <PersistQueryClientProvider client={client} persistOptions={{ persister }}>
      <App useData={useTanstack} />
    </PersistQueryClientProvider>
  );
}

async function freshet(prepare) {
  const client = createClient();
  await client.connect("/events", { trust: true });
  globalThis.fill = (urls) => client.preload(urls);
  await prepare?.(client);
  return (
    <ClientProvider client={client}>
      <App useData={useFetch} />
    </ClientProvider>
  );
}

const Arrivals = createContext(0);

/** The floor of a first visit: a hook that suspends on `fetch` once `ready` resolves, and no more. */
function bare(ready) {
  let data, loading, arrive;
  function useData(url) {
    if (data) return data;
    throw loading ??= (ready ? ready.then(() => load(url)) : load(url)).then((loaded) => {
      data = loaded;
      startTransition(() => arrive(1));
    });
  }
  // A change of context spares it React's 300 ms with the fallback, as `ClientProvider` does.
  function Provider({ children }) {
    const [count, setCount] = useState(0);
    arrive = setCount;
    return <Arrivals.Provider value={count}>{children}</Arrivals.Provider>;
  }
  return (
    <Provider>
      <App useData={useData} />
    </Provider>
  );
}

const aDay = { defaultOptions: { queries: { gcTime: 864e5 } } };
const APPS = {
  freshet: () => freshet(),
  preloaded: () => freshet((client) => client.preload(["/api/list"])),
  bare: () => bare(),
  asking: () => bare(caches.has("bare")),
  swr: () => <App useData={(url) => useSWR(url, load).data} />,
  tanstack: () => (
    <QueryClientProvider client={new QueryClient()}>
      <App useData={useTanstack} />
    </QueryClientProvider>
  ),
  persister: () => persisted(new QueryClient(aDay)),
  wired() {
    const client = new QueryClient(aDay);
    const events = new EventSource("/events");
    events.addEventListener(
      "invalidate",
      () => client.invalidateQueries({ queryKey: ["/api/list"] }),
    );
    events.addEventListener("preload", ({ data }) => {
      for (const url of JSON.parse(data)) client.prefetchQuery(query(url));
    });
    return persisted(client);
  },
};

/** Resolves with the time at which `text` is in the page, or with nothing after `limit` ms. */
globalThis.shown = (text, limit = 5000) =>
  new Promise((resolve) => {
    const check = () => document.body.textContent.includes(text) && resolve(performance.now());
    new MutationObserver(check).observe(document.body, {
      subtree: true,
      childList: true,
      characterData: true,
    });
    setTimeout(resolve, limit);
  });

globalThis.start = async (name) =>
  createRoot(document.querySelector("main")).render(await APPS[name]());
