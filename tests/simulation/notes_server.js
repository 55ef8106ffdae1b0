import { idempotent } from "../../server.ts";
import { NOTES, ORIGIN } from "./backend.js";

/** Takes the writes of outboxes: two processes that run the real `idempotent` over one database. */
export class NotesServer {
  #world;
  #backend;
  #keys = new Map();
  #processes = [this.#start(), this.#start()];
  #latency;
  #refusals;

  constructor(world, backend) {
    this.#world = world;
    this.#backend = backend;
    this.#latency = world.pick([2, 50, 3000]);
    this.#refusals = world.pick([0, 0, 0.2]);
  }

  /** One process dies. What it had not committed is lost, and so are the answers that it owed. */
  restart() {
    const [old] = this.#processes.splice(this.#world.between(0, 1), 1, this.#start());
    old.isDead = true;
  }

  /** `ledger` is that of the device, and hears of each outcome. */
  async answer(request, user, ledger) {
    const world = this.#world;
    const process = world.pick(this.#processes);
    const work = async () => {
      await world.sleep(world.lag(world.stormy ? this.#latency : 2));
      if (process.isDead) throw new TypeError("The server is gone");
    };
    // A layer in front, which knows nothing of keys and may refuse a write that was applied.
    if (world.mishap(this.#refusals / 2)) {
      ledger.refused(await request.text());
      return new Response(null, { status: 403 });
    }
    // The write becomes a GET on its way.
    if (world.mishap(this.#refusals / 2)) {
      ledger.refused(await request.text());
      return redirected(world.pick([`${NOTES}/`, "/session", "/"]));
    }
    const options = { scope: user, store: process.store };
    const response = await idempotent(request, options, async (request, remember) => {
      const id = await request.text();
      await work();
      if (world.mishap(this.#refusals)) {
        const refusal = remember({ status: 422 });
        ledger.refused(id);
        return refusal;
      }
      // One transaction: if the key is taken, this throws before anything has changed.
      const response = remember({ status: 201 });
      ledger.applied(id, user);
      const headers = this.#backend.write(NOTES, user, id);
      for (const [name, value] of Object.entries(headers)) response.headers.set(name, value);
      return response;
    });
    await work();
    if (response.status === 409 && ledger.getsPlainConflicts) {
      return new Response(null, { status: 409 });
    }
    return response.ok && world.mishap(0.1) ? redirected(`${NOTES}/1`) : response;
  }

  #start() {
    const store = {
      get: (scope, key) => this.#keys.get(`${scope} ${key}`),
      add: ({ scope, key, value }) => {
        if (this.#keys.has(`${scope} ${key}`)) throw new Error("The key is taken");
        this.#keys.set(`${scope} ${key}`, value);
      },
    };
    return { store, isDead: false };
  }
}

/** What `fetch` gives once it has followed a redirect to `path`. */
function redirected(path) {
  return Object.defineProperties(Response.json({}), {
    redirected: { value: true },
    url: { value: ORIGIN + path },
  });
}
