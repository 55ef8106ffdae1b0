import { NOTES, PRIVATE } from "./backend.js";

export const valueOf = (response) => JSON.parse(response.headers.get("value"));

/** One observer of a path, and the checks on each thing that it is given. */
export class Observer {
  /** What it shows. */
  value;
  /** The `count` header that came with that, if it reads whole responses. */
  count;
  isOptimistic = false;
  /** It reads whole responses, and has taken a portal's page or a sign-in form for the resource. */
  showsPage = false;
  /** It has stayed through a sign-out. */
  isLeftOver = false;
  /** The notes that it was last painted with. */
  painted;
  #page;
  #stop;
  #hasLeft = false;
  /** The latest value that was no guess. */
  #confirmed;
  /** For each edit whose write has settled, the unreadable answers that it has been shown through. */
  #outlived = new Map();

  /** It must never see a version before `least`. */
  constructor(page, name, path, { init, asJson, least = -1 }) {
    this.#page = page;
    this.name = name;
    this.path = path;
    this.isPlain = !init;
    this.showsGuesses = asJson && !init;
    this.#confirmed = { version: least, user: page.user };
    const observable = page.client.fetch(path, init);
    const onError = (error) => this.#failed(error);
    this.#stop = asJson
      ? observable.json().observe((value, info) => this.#saw(value, info), onError)
      : observable.observe((response, info) => this.#got(response, info), onError);
  }

  leave() {
    this.#stop();
    this.#hasLeft = true;
  }

  #got(response, info) {
    this.count = response.headers.get("count");
    this.showsPage = response.headers.has("detour");
    this.#page.checkHeaders(this.name, response);
    this.#saw(valueOf(response), info);
  }

  #failed({ status, response, message }) {
    this.#page.note(`${this.name} is told: ${message}`);
    if (status === 404) this.#saw(valueOf(response), { source: "network" });
    if (!/expected JSON/.test(message) || this.isLeftOver) return;
    const edits = this.value?.edits ?? [];
    // While a write is unanswered, an earlier response may be kept on show with all its updates.
    if (edits.some((id) => !this.#page.edits[id].isSettled)) return;
    for (const id of edits) {
      // The first may answer a request from before the write.
      this.#outlived.set(id, (this.#outlived.get(id) ?? 0) + 1);
      if (this.#outlived.get(id) > 1) this.#fail(`keeps write ${id} past an unreadable refetch`);
    }
  }

  #saw(value, { source, stale }) {
    const page = this.#page;
    page.note(() => `${this.name} sees ${JSON.stringify(value)} from ${source}, stale: ${stale}`);
    if (this.#hasLeft) this.#fail("was called after it had left");
    const before = this.value;
    this.value = value;
    this.isOptimistic = source === "optimistic";
    // An error page, which says nothing of the resource.
    if (!value) return;
    page.checkUser(this.name, value, page.user);
    // Until this tab hears of a sign-out, its cookie may already be the next user's.
    if (page.user !== page.device.user) return;
    if (!this.isOptimistic) this.#confirm(value);
    if (this.path === NOTES) page.notebook?.checkSoon();
    if (value.status === 404 || this.isLeftOver) return;
    for (const id of before?.edits ?? []) {
      if (!value.edits?.includes(id)) page.dropped(id, value.version);
    }
  }

  #confirm(value) {
    const { version, user } = this.#confirmed;
    if (value.edits || value.guessed) this.#fail("was given an optimistic value as confirmed");
    // What is private has versions of its own for each user.
    const isAnother = PRIVATE.includes(this.path) && value.user > user;
    if (value.version < version && !isAnother) this.#fail(`went back from v${version}`);
    this.#confirmed = value;
  }

  #fail(what) {
    this.#page.fail(`${this.name} ${what}`);
  }
}
