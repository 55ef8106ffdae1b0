"use client";

import { createClient } from "@freshet/freshet";
import { ClientProvider, useConnection } from "@freshet/freshet/react";
import { Suspense, useEffect, useRef, useState } from "react";
import { signOut } from "./actions.js";

// Keep the Suspense: if this suspended before it had mounted, each try would make a new client.
export function Session({ user, children }) {
  const [client] = useState(() => createClient({ name: user }));
  const [isSignedOut, setSignedOut] = useState(false);
  const isLeaving = useRef(false);

  useEffect(() => {
    const stop = client.onEvent(({ type }) => {
      if (type !== "clear") return;
      // Another tab has signed out. Until the reload, a view that stayed would throw its 401.
      setSignedOut(true);
      location.reload();
    });
    return () => {
      stop();
      // Only now, since views that are still mounted would read again, and get 401.
      if (isLeaving.current) client.clear().finally(() => client.close());
    };
  }, [client]);

  async function leave() {
    isLeaving.current = true;
    await signOut();
  }

  if (isSignedOut) return null;
  return (
    <ClientProvider client={client}>
      <form action={leave}>
        {user} is <Connection />. <button type="submit">Sign out</button>
      </form>
      <Suspense fallback="Loading…">{children}</Suspense>
    </ClientProvider>
  );
}

function Connection() {
  return useConnection("/api/events", { trust: true }) === "open" ? "online" : "offline";
}
