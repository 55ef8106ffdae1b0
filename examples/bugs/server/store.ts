import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import type { IdempotencyStore } from "@freshet/freshet/server";
import type { Comment, Draft, Issue, IssueDetail, Label, Sort, Status } from "../model.ts";
import { MIGRATIONS } from "./migrations.ts";

/** A place in a sorted list: the value that a row is sorted by, and its id, which breaks ties. */
export type Cursor = [value: string | number, id: number];

export interface Search {
  text: string;
  status?: Status;
  label?: Label;
  sort: Sort;
  after?: Cursor;
}

/** Each has an index, from which a page is read without sorting the table. */
const ORDERS = {
  newest: { field: "id", column: "id", direction: "DESC" },
  updated: { field: "updatedAt", column: "updated_at", direction: "DESC" },
  comments: { field: "commentCount", column: "comment_count", direction: "DESC" },
  title: { field: "title", column: "title COLLATE NOCASE", direction: "ASC" },
} as const;

/** The fields of an `Issue`. SQLite makes JSON much faster than it hands over single rows. */
const ISSUE = `
  'id', id, 'title', title, 'status', status, 'updatedAt', updated_at,
  'labels', (SELECT json_group_array(name) FROM labels WHERE issue_id = issues.id),
  'commentCount', comment_count`;

/** Opens the database, and calls `fill` if it is new. */
export function openDatabase(path: string, fill: (store: Store) => void): DatabaseSync {
  const db = new DatabaseSync(path);
  db.exec("PRAGMA busy_timeout = 5000");
  const store = new Store(db);
  store.transaction(() => {
    const format = Number(db.prepare("PRAGMA user_version").get()!.user_version);
    if (format > MIGRATIONS.length) {
      throw new RangeError(
        `${path} has format ${format}, and this release reads up to ${MIGRATIONS.length}`,
      );
    }
    for (const step of MIGRATIONS.slice(format)) db.exec(step);
    db.exec(`PRAGMA user_version = ${MIGRATIONS.length}`);
    if (format === 0) fill(store);
  });
  return db;
}

/** The issues, in a SQLite file that several processes may share. */
export class Store {
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();

  /** The answers to past writes. They share the connection, and so join the open transaction. */
  readonly keys: IdempotencyStore = {
    get: (scope, key) => {
      const sql = "SELECT value FROM idempotency_keys WHERE scope = ? AND key = ?";
      return this.#all<{ value: string }>(sql, scope, key)[0]?.value;
    },
    add: ({ scope, key, value, expiresAt }) => {
      this.#all("DELETE FROM idempotency_keys WHERE expires_at < ?", Date.now());
      this.#all("INSERT INTO idempotency_keys VALUES (?, ?, ?, ?)", scope, key, value, expiresAt);
    },
  };

  constructor(db: DatabaseSync) {
    this.#db = db;
  }

  /** Makes all the writes of `work`, or none. Every write belongs in one. */
  transaction<Result>(work: () => Result): Result {
    this.#db.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.#db.exec("COMMIT");
      return result;
    } catch (error) {
      this.#db.exec("ROLLBACK");
      throw error;
    }
  }

  list(): Issue[] {
    return this.#json(`SELECT json_group_array(json_object(${ISSUE})) AS json FROM issues`)!;
  }

  /** Up to `limit` matches, and where the rest begin if there are more. */
  search(search: Search, limit: number): { issues: Issue[]; rest?: Cursor } {
    const { field, column, direction } = ORDERS[search.sort];
    const conditions = ["true"];
    const values: SQLInputValue[] = [];
    function where(condition: string, ...more: SQLInputValue[]) {
      conditions.push(condition);
      values.push(...more);
    }

    const { text, status, label, after } = search;
    if (text) where("id IN (SELECT rowid FROM words WHERE words MATCH ?)", toPrefixes(text));
    if (status) where("status = ?", status);
    if (label) where("EXISTS (SELECT 1 FROM labels WHERE issue_id = id AND name = ?)", label);
    if (after) {
      const [value, id] = after;
      const past = direction === "ASC" ? ">" : "<";
      where(`${column} ${past}= ? AND (${column} ${past} ? OR id ${past} ?)`, value, value, id);
    }

    const order = `ORDER BY ${column} ${direction}, id ${direction}`;
    const found = this.#json<Issue[]>(
      `SELECT json_group_array(json_object(${ISSUE}) ${order}) AS json
       FROM (SELECT * FROM issues WHERE ${conditions.join(" AND ")} ${order} LIMIT ?) AS issues`,
      ...values,
      limit + 1,
    )!;
    const last = found.length > limit ? found[limit - 1] : undefined;
    return { issues: found.slice(0, limit), rest: last && [last[field], last.id] };
  }

  get(id: number): IssueDetail | undefined {
    return this.#json(
      `SELECT json_object(
         ${ISSUE}, 'description', description, 'createdAt', created_at, 'comments', (
           SELECT json_group_array(
             json_object('id', id, 'text', text, 'createdAt', created_at) ORDER BY rowid
           ) FROM comments WHERE issue_id = issues.id
         )
       ) AS json FROM issues WHERE id = ?`,
      id,
    );
  }

  /** The ids of the issues that changed last. */
  recent(limit: number): number[] {
    const sql = "SELECT id FROM issues ORDER BY updated_at DESC LIMIT ?";
    return this.#all<{ id: number }>(sql, limit).map(({ id }) => id);
  }

  findUnclosed(title: string): number | undefined {
    // The first comparison is the one that the index can answer.
    const sql = `SELECT id FROM issues
      WHERE title COLLATE NOCASE = ? AND title = ? AND status != 'closed'`;
    return this.#all<{ id: number }>(sql, title, title)[0]?.id;
  }

  create({ title, description, labels }: Draft, now: number): number {
    const { id } = this.#all<{ id: number }>(
      `INSERT INTO issues (title, description, status, created_at, updated_at)
       VALUES (?, ?, 'open', ?, ?) RETURNING id`,
      title,
      description,
      now,
      now,
    )[0]!;
    for (const label of labels) this.setLabel(id, label, true, now);
    return id;
  }

  setStatus(id: number, status: Status, now: number): void {
    this.#all("UPDATE issues SET status = ?, updated_at = ? WHERE id = ?", status, now, id);
  }

  setLabel(id: number, label: Label, isSet: boolean, now: number): void {
    if (isSet) this.#all("INSERT OR IGNORE INTO labels VALUES (?, ?)", id, label);
    else this.#all("DELETE FROM labels WHERE issue_id = ? AND name = ?", id, label);
    this.#touch(id, now);
  }

  /** A comment that is sent twice is stored once. */
  addComment(id: number, comment: Comment): void {
    const sql = "INSERT OR IGNORE INTO comments VALUES (?, ?, ?, ?)";
    this.#all(sql, id, comment.id, comment.text, comment.createdAt);
    this.#touch(id, comment.createdAt);
  }

  #touch(id: number, now: number): void {
    this.#all("UPDATE issues SET updated_at = ? WHERE id = ?", now, id);
  }

  #json<Result>(sql: string, ...values: SQLInputValue[]): Result | undefined {
    const [row] = this.#all<{ json: string }>(sql, ...values);
    return row && JSON.parse(row.json);
  }

  #all<Result>(sql: string, ...values: SQLInputValue[]): Result[] {
    const statement = this.#statements.get(sql) ?? this.#db.prepare(sql);
    this.#statements.set(sql, statement);
    return statement.all(...values) as Result[];
  }
}

/** Asks FTS5 for words that begin with each of these. The quotes keep them from being operators. */
function toPrefixes(text: string): string {
  return text.split(/\s+/).map((word) => `"${word.replaceAll('"', '""')}"*`).join(" ");
}
