// The clients of bench/hub_restart.js: a `crowd` that follows the protocol, or `library` clients.
import { get } from "node:http";
import process from "node:process";
import { createParser } from "eventsource-parser";
import { createClient } from "../mod.ts";
import { backoff } from "../src/http/retry.ts";
import { balancer } from "../tests/support/backplanes.js";
import { until } from "../tests/support/until.js";

const { ports, teams, crowd = 0, library = 0 } = JSON.parse(process.argv[2]);
const baseUrl = `http://127.0.0.1:${ports[0]}`;
const anyHub = () => Math.floor(Math.random() * ports.length);
const times = { deliveries: [], absences: [], returns: [] };
const clients = [];

/** Its `version` moves only by the next event or by a read, so a lost event leaves it behind for good. */
class CrowdClient {
  version = 0;
  isAway = true;
  /** Versions that came before their turn. Two hubs may log a team's writes in either order. */
  #early = new Set();
  #cursor = "";
  #retry = 1000;
  #failures = 0;
  #leftAt;

  constructor(team) {
    this.team = team;
    this.#connect();
  }

  #connect() {
    const parser = createParser({
      onEvent: (event) => this.#receive(event),
      onRetry: (retry) => this.#retry = retry,
    });
    const path = `/events?team=${this.team}`;
    const headers = { "last-event-id": this.#cursor };
    let response;
    get({ host: "127.0.0.1", port: ports[anyHub()], path, headers, agent: false }, (res) => {
      response = res.setEncoding("utf8").on("data", (text) => parser.feed(text));
    }).on("error", () => {}).on("close", () => {
      if (!this.isAway) this.#leftAt = Date.now();
      this.isAway = true;
      // A load balancer passes over a server that is not listening.
      if (!response) return this.#connect();
      const pause = 1000 * (response.headers["retry-after"] ?? 0);
      setTimeout(() => this.#connect(), pause + backoff(this.#retry, this.#failures++));
    });
  }

  #receive({ event, data, id }) {
    const now = Date.now();
    this.#cursor = id ?? this.#cursor;
    if (event === "invalidate") {
      const [, version, writtenAt] = JSON.parse(data);
      times.deliveries.push(now - writtenAt);
      this.#early.add(Number(version));
      this.#advance(this.version);
    } else if (event === "resumed" || event === "reset") {
      // The writes begin once every client has connected, so only a later reset needs a read.
      if (event === "reset" && this.#leftAt !== undefined) this.#read();
      if (this.isAway && this.#leftAt !== undefined) {
        times.absences.push(now - this.#leftAt);
        times.returns.push(now);
      }
      this.#leftAt ??= now;
      this.isAway = false;
      this.#failures = 0;
    }
  }

  async #read() {
    const request = new Request(`${baseUrl}/version?team=${this.team}`);
    this.#advance(await (await balancer(ports, anyHub())(request)).json());
  }

  #advance(version) {
    this.version = Math.max(this.version, version);
    while (this.#early.delete(this.version + 1)) this.version++;
  }
}

async function libraryClient(team) {
  const fetch = (request) => balancer(ports, anyHub())(request);
  const client = createClient({ baseUrl, storage: false, fetch });
  const connection = await client.connect(`/events?team=${team}`, { trust: true });
  const user = {
    team,
    get isAway() {
      return connection.state !== "open";
    },
  };
  client.fetch(`/version?team=${team}`).json().observe((value) => user.version = value, () => {});
  return user;
}

const ANSWERS = {
  away: () => clients.filter(({ isAway }) => isAway).length,
  behind: ({ versions }) =>
    clients.filter(({ team, version }) => version !== versions[team]).length,
  times: () =>
    Object.fromEntries(Object.entries(times).map(([key, list]) => [key, list.splice(0)])),
};
process.on("message", (question) => process.send(ANSWERS[question.name](question)));
process.on("disconnect", () => process.exit(1));

for (let index = 0; index < crowd + library; index++) {
  clients.push(crowd ? new CrowdClient(index % teams) : await libraryClient(index % teams));
  if (index % 250 === 249) await until(() => !ANSWERS.away(), 60_000);
}
await until(() => !ANSWERS.away(), 60_000);
process.send("ready");
