import { ClientProvider, useClient, useFetch, useFetchAll, useQueries, useQuery } from "hooks";
import { defineQuery, loadQuery } from "../../../mod.ts";
import { equal, NO_STORE, scenario } from "./harness.jsx";

const team = (user) =>
  defineQuery(["team", user], async ({ json }) => json(`teams/${(await json(user)).team}`));

async function script(api, init) {
  await api.set("ann", { team: 1 }, init);
  await api.set("bob", { team: 2 }, init);
  await api.set("teams/1", "Red", init);
  await api.set("teams/2", "Blue", init);
}

const Team = ({ user = "ann", ...options }) => <p>{useFetch(team(user), options)}</p>;

scenario(
  "a function suspends once, stays current, and is there at once on a second mount",
  async (stage) => {
    const { api, client, render, shows, settled, history, count } = stage;
    await script(api);
    render(<Team />);
    await shows("Red");
    await settled();
    equal([count("ann"), count("teams/1")], [1, 1]);
    await api.set("ann", { team: 2 });
    await client.invalidate(["ann"]);
    await shows("Blue");
    render("away");
    await shows("away");
    await stage.idle();
    await api.set("teams/2", "Navy");
    render(<Team />);
    await shows("Navy");
    equal(history, ["loading", "Red", "Blue", "away", "Blue", "Navy"]);
  },
);

scenario(
  "functions of no-store reads load side by side, and each read is made once",
  async (stage) => {
    await script(stage.api, NO_STORE);
    function Page() {
      const both = useFetchAll([team("ann"), {
        query: team("bob"),
        select: (name) => name.length,
      }]);
      const [ann, none] = useQueries([team("ann"), { query: null }]);
      return <p>{[...both, ann.data, none.status].join(" ")}</p>;
    }
    stage.render(<Page />);
    await stage.shows("Red 4 Red idle");
    await stage.settled();
    equal(["ann", "bob", "teams/1", "teams/2"].map(stage.count), [1, 1, 1, 1]);
  },
);

scenario("a function's error goes to the boundary, whose reset runs it again", async (stage) => {
  await stage.api.set("ann", { team: 1 });
  stage.render(<Team />);
  await stage.shows("HttpError 404");
  await stage.settled();
  await script(stage.api);
  stage.click();
  await stage.shows("Red");
});

scenario(
  "a function keeps the last key's data while asked to, but not for another user",
  async (stage) => {
    const { api, client, render, shows } = stage;
    await script(api);
    function Page({ user }) {
      const { data, stale } = useQuery(team(user), { keepPrevious: true });
      return <p>{`${data} ${stale}`}</p>;
    }
    render(<Page user="ann" />);
    await shows("Red false");
    await api.hold("teams/2");
    render(<Page user="bob" />);
    await shows("Red true");
    await client.setUser("bob");
    await shows("undefined false");
    await api.release("teams/2");
    await shows("Blue false");
  },
);

scenario(
  "after a route's loader, the page has no fallback and no read of its own",
  async (stage) => {
    await script(stage.api, NO_STORE);
    equal(await loadQuery(stage.client, team("ann")), "Red");
    stage.render(<Team />);
    await stage.shows("Red");
    await stage.settled();
    equal([stage.history, stage.count("ann"), stage.count("teams/1")], [["Red"], 1, 1]);
  },
);

scenario("a provider with no client gives the default one", async (stage) => {
  const clients = [];
  const Probe = () => (clients.push(useClient()), "ready");
  stage.render(<Probe />, null);
  await stage.shows("ready");
  stage.render(
    <ClientProvider>
      again <Probe />
    </ClientProvider>,
  );
  await stage.shows("again ready");
  equal([new Set(clients).size, clients.includes(stage.client)], [1, false]);
});
