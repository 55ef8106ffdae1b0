"use client";

import { createClient } from "@freshet/freshet";
import { ClientProvider, useConnection } from "@freshet/freshet/react";
import { useRouter } from "next/navigation";
import { useLayoutEffect, useState } from "react";

// Outside React, which drops the state of a component that suspends before it has mounted.
let browserClient;

function getClient(user) {
  if (typeof window === "undefined") return createClient({ user }); // One for each render.
  return browserClient ??= createClient({ user });
}

export function Session({ user, children }) {
  const router = useRouter();
  const [client] = useState(() => getClient(user));
  const [clientUser, setClientUser] = useState(user);

  useLayoutEffect(() => {
    if (client.user && !user) client.clear(); // A sign-out leaves nothing in this browser.
    client.setUser(user);
    setClientUser(user);
    return client.onEvent((event) => {
      if (event.type !== "user") return;
      // Another tab has signed in or out, so what the server rendered for this one is out of date.
      setClientUser(event.user);
      router.refresh();
    });
  }, [client, router, user]);

  // A new user's page must hydrate after setUser.
  return (
    <ClientProvider client={client}>
      {clientUser === user && children}
    </ClientProvider>
  );
}

export function Connection() {
  return useConnection("/api/events", { trust: true }) === "open" ? "online" : "offline";
}
