import { fromBase64 } from "../wire/bytes.ts";
import { type Ask, readCatalog, versionSql } from "./postgres_catalog.ts";
import { canReadKeys } from "./postgres_check.ts";
import { KeyTags } from "./postgres_keys.ts";
import { Names } from "./postgres_names.ts";
import { Reads, type Settings, versionTag } from "./postgres_reads.ts";

/** How many looks after a change its invalidation is repeated. */
const POLLS_UNTIL_REPEAT = 5;

/**
 * A change to the schema fires no trigger, so each server looks for one. Until it has, it may give
 * wrong tags. Every response therefore has the tag of the version that its server knew:
 *
 *     the schema changes ──── A notices ──── B answers by the old version ──── B notices
 */
export class SchemaWatcher {
  reads!: Reads;
  readonly #ask: Ask;
  readonly #settings: Settings;
  #usesKeys = true;
  /** Earlier versions, with the number of looks since each was left. */
  readonly #left = new Map<string, number>();

  constructor(ask: Ask, settings: Settings) {
    this.#ask = ask;
    this.#settings = settings;
  }

  async start(): Promise<void> {
    const { schema, home } = this.#settings;
    // Fails now, and not at the first migration, if the role lacks a grant.
    await this.#ask(`select ${home}.freshet_invalidate('{}')`);
    this.#usesKeys = await canReadKeys(this.#ask, schema, home);
    if (!this.#usesKeys) {
      console.warn("Freshet cannot read keys in this server's plans, so it tags whole tables");
    }
    await this.check();
  }

  async check(): Promise<void> {
    const { schema, home } = this.#settings;
    const version = (await this.#ask(versionSql(home)))!;
    if (version !== this.reads?.version) {
      const names = new Names(await readCatalog(this.#ask, schema));
      const secret = await this.#ask(
        `select encode(secret, 'base64') from ${home}.freshet_watch_state`,
      );
      const keyTags = new KeyTags(fromBase64(secret!));
      // The stored version covers a change that was made while no server ran.
      await this.#ask(
        `with stored as (select version from ${home}.freshet_watch_state for update)
        update ${home}.freshet_watch_state set version = $1 from stored where stored.version <> $1
        returning ${home}.freshet_invalidate(array[$2 || stored.version])`,
        [version, versionTag("")],
      );
      if (this.reads) this.#left.set(this.reads.version, 0);
      this.#left.delete(version);
      this.reads = new Reads({ version, names, keyTags, usesKeys: this.#usesKeys }, this.#settings);
    }
    for (const [former, polls] of this.#left) {
      // The repeat is for a server that answered by that version, and was killed before it noticed.
      if (polls % POLLS_UNTIL_REPEAT === 0) {
        await this.#ask(`select ${home}.freshet_invalidate($1)`, [[versionTag(former)]]);
      }
      if (polls < POLLS_UNTIL_REPEAT) this.#left.set(former, polls + 1);
      else this.#left.delete(former);
    }
  }
}
