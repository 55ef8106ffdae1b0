// Random reads and writes for schema.sql.

const uuid = (digit) => `abcdef0${digit}-0000-4000-8000-00000000000${digit}`;
const range = (count) => Array.from({ length: count }, (_, index) => index + 1);
const integers = (count) => ({
  type: "integer",
  values: range(count),
  spellings: (value) => [`0${value}`, `+${value}`, ` ${value} `, BigInt(value)],
});
const PROJECT = integers(4);
const ID = integers(6);
const UUID = {
  type: "uuid",
  values: range(3).map(uuid),
  spellings: (value) => [value.toUpperCase(), value.replaceAll("-", ""), `{${value}}`],
};
const TEXT = { type: "text", values: ["a", "A", "it's", "b\\c", "é, ü", "", "3", "03", "NULL"] };
const ISSUES = {
  id: ID,
  project_id: PROJECT,
  author: UUID,
  status: { type: "public.status", values: ["open", "closed", "In review"] },
  title: TEXT,
  price: { type: "numeric", values: ["1", "1.0", "2.50"], spellings: (value) => [`0${value}`] },
  grade: { type: "bpchar", values: ["a", "b "], spellings: (value) => [`${value} `] },
};
const ODD = '"Odd ""Name"';
const TABLES = {
  users: { id: UUID, name: TEXT, email: { type: "public.citext", values: ["a@x", "A@X", "b@x"] } },
  projects: { id: PROJECT, slug: TEXT, owner: UUID },
  issues: ISSUES,
  comments: { id: ID, issue_id: ID, project_id: PROJECT },
  [ODD]: { id: ID, '"Key) OR (x"': TEXT },
  ...Object.fromEntries(
    ["events", "events_low", "events_high", "notes", "drafts", "documents"]
      .map((name) => [name, { id: ID, project_id: PROJECT }]),
  ),
  "other.issues": ISSUES,
};
const VIEWS = { open_issues: ISSUES, guarded_issues: ISSUES };
const BY_PROJECT = ["issues", "comments", "events", "notes", "documents", "open_issues"];

const literal = (value) => value === null ? "null" : `'${String(value).replaceAll("'", "''")}'`;

/** `random` gives numbers in [0, 1). */
export function generators(random) {
  const pick = (items) => items[Math.floor(random() * items.length)];
  const chance = (share) => random() < share;
  const oneOf = (...makers) => pick(makers)();
  const columnsOf = (table) => TABLES[table] ?? VIEWS[table];
  const spelt = (kind) => {
    const value = pick(kind.values);
    return kind.spellings && chance(0.4) ? pick(kind.spellings(value)) : value;
  };

  let values;
  const parameter = (value) => `$${values.push(value)}`;
  const project = () => parameter(spelt(PROJECT));
  const operand = (kind) =>
    oneOf(
      () => parameter(chance(0.05) ? null : spelt(kind)),
      () => parameter(spelt(kind)),
      () => literal(spelt(kind)),
      () => `${parameter(spelt(kind))}::${kind.type}`,
      () => `cast(${parameter(spelt(kind))}::text as ${kind.type})`,
    );

  function comparison(alias, table) {
    const [name, kind] = pick(Object.entries(columnsOf(table)));
    const column = `${alias}.${name}`;
    const list = () => range(1 + Math.floor(random() * 3)).map(() => spelt(kind));
    const arrayText = () => `{${list().map((item) => JSON.stringify(String(item)))}}`;
    return oneOf(
      () => `${column} = ${operand(kind)}`,
      () => `${column} = ${operand(kind)}`,
      () => `${operand(kind)} = ${column}`,
      () => `${column} in (${operand(kind)}, ${operand(kind)})`,
      () => `${column} = any(${parameter(list())})`,
      () => `${column} = any(${chance(0.5) ? parameter(arrayText()) : literal(arrayText())})`,
      () =>
        oneOf(
          () => `${column} ${pick(["<>", ">=", "is not distinct from"])} ${operand(kind)}`,
          () => `${column} ${pick(["= all", "<> any"])}(${parameter(chance(0.3) ? [] : list())})`,
          () => `${column} is null`,
          () => `${column}::text = ${parameter(String(spelt(kind)))}`,
          () => `coalesce(${column}, ${operand(kind)}) = ${operand(kind)}`,
          () => `${column} = nullif(${operand(kind)}::${kind.type}, ${operand(kind)})`,
          () => `${alias}.n > ${pick([1, 4])}`,
        ),
    );
  }

  function condition(alias, table, depth = 2) {
    if (!depth || chance(0.5)) return comparison(alias, table);
    const part = () => `(${condition(alias, table, depth - 1)})`;
    return oneOf(
      () => `${part()} and ${part()}`,
      () => `${part()} or ${part()}`,
      () => `${part()} or ${part()}`,
      () => `not ${part()}`,
      () => `${part()} ${pick(["is not true", "= false", "is null"])}`,
      () => `case when ${part()} then ${part()} else ${part()} end`,
    );
  }

  const anyTable = () => pick(Object.keys({ ...TABLES, ...VIEWS }));
  /** A query with the columns `project_id` and `n`. */
  function rows(depth = 2) {
    const table = pick(BY_PROJECT);
    const plain = () => `select t.project_id, t.n from ${table} t where ${condition("t", table)}`;
    if (!depth) return plain();
    const inner = () => rows(depth - 1);
    const join = () => pick(["join", "left join", "right join", "full join"]);
    return oneOf(
      plain,
      () =>
        `select * from (${inner()}${pick(["", " offset 0"])}) s where project_id = ${project()}`,
      () => `(${inner()}) ${pick(["union all", "union", "except", "intersect"])} (${inner()})`,
      () =>
        `select a.project_id, a.n + coalesce(b.n, 0) as n from (${inner()}) a
        ${join()} (${inner()}) b on a.project_id = b.project_id`,
      () =>
        `select t.project_id, t.n from ${table} t where (${condition("t", table)}) ${
          pick(["and", "or", "and not"])
        } exists (select from (${inner()}) e where e.project_id = t.project_id)`,
      () =>
        `select t.project_id, t.n from ${table} t
        where t.project_id ${pick(["in", "not in"])} (select project_id from (${inner()}) e)`,
      () =>
        `select * from (with c as ${pick(["", "materialized"])} (${inner()})
        select * from c where project_id = ${project()}) w`,
      () =>
        `select * from (select project_id, sum(n) over (${pick(["", "partition by project_id"])})
        as n from (${inner()}) w) x where project_id = ${project()}`,
      () =>
        `select * from (select project_id, sum(n) as n from (${inner()}) g
        group by ${pick(["project_id", "rollup (project_id)"])}) x where project_id = ${project()}`,
      () => `select * from (select * from (${inner()}) l order by n, project_id limit 2) x`,
      () =>
        `select p.project_id, l.n from (${inner()}) p, lateral (
          select (select sum(n) from (${inner()}) e where e.project_id = p.project_id) as n offset 0
        ) l`,
      () =>
        `select p.id as project_id, l.n from projects p left join lateral (
          select sum(n) as n from (${inner()}) e where e.project_id = p.id
        ) l on true where ${condition("p", "projects")}`,
    );
  }

  const tenant = () => `select set_config('app.tenant', ${literal(spelt(PROJECT))}, true)`;
  const role = () => pick(["member", "auditor"]);
  /** Each gives a statement, or the statements of a transaction that ends in the read. */
  const READS = {
    filter() {
      const table = anyTable();
      return `select * from ${table} t where ${condition("t", table)}`;
    },
    nested: () => rows(),
    partitions() {
      const table = pick(["events", "events_high", "notes", "only notes", "drafts"]);
      return `select * from ${table} where project_id = ${project()}`;
    },
    recursive: () =>
      `with recursive chain as (
        select id, n from issues where id = ${parameter(spelt(ID))}
        union select i.id, i.n from issues i join chain on i.id = chain.n
      ) select * from chain`,
    spellings: () =>
      oneOf(
        () => `select * from issues where project_id = ${project()}`,
        () => `select * from users where id = ${parameter(spelt(UUID))}`,
        () => `select * from issues where price = ${parameter(spelt(ISSUES.price))}`,
        () => `select * from issues where title = any(${parameter('{"b\\\\c",a}')})`,
        () => `select * from issues where title = ${parameter({ toPostgres: () => "a" })}`,
      ),
    casts: () =>
      oneOf(
        () => `select * from issues where project_id = ${parameter(12)}::varchar(1)::integer`,
        () => `select * from issues where title = ${parameter("ab")}::text::varchar(1)`,
        () => `select * from issues where title = ${parameter("03")}::integer::text`,
        () => `select * from issues where title::public.citext = ${parameter("a")}`,
        () => `select * from issues where title::varchar(1) = ${parameter("i")}`,
        () => `select * from issues where project_id = ${parameter("1.6")}::numeric::integer`,
      ),
    collation: () => `select * from issues where title collate public.folded = ${parameter("a")}`,
    subqueryResult: () =>
      `select (select sum(n) from projects), ${project()}::integer, i.* from issues i
      where project_id = (select count(*) from projects)`,
    lateral: () =>
      `select ${project()}::integer, ${project()}::integer, l.* from projects p, lateral (
        select (select max(n) from users), (select sum(n) from issues where project_id = p.n)
        ${pick(["", "from comments where project_id = p.id"])} offset 0
      ) l`,
    union: () =>
      `select l.* from (select ${project()}::integer union all select ${project()}::integer) u (id),
      lateral (select * from issues where project_id = u.id${pick(["", "::bigint"])} offset 0) l`,
    aliases: () =>
      oneOf(
        () => `select * from issues i (project_id, id) where project_id = ${project()}`,
        () => `select * from issues "I 2"/**/(project_id, id) where project_id = ${project()}`,
        () => `select * from events e (project_id, id) where project_id = ${project()}`,
        () => `select * from swapped_issues where project_id = ${project()}`,
      ),
    functions: () =>
      oneOf(
        () => `select issue_count(${project()})`,
        () => `select * from issues_of(${project()})`,
        () => `select * from projects where id = not_immutable()`,
        () => `select id from projects where id >>> 1`,
        () => `select comment_total(id) from projects`,
        () => `select U&"issue\\005fcount"(${project()})`,
        () => `select query_to_xml(${parameter("select sum(n) from issues")}, true, true, '')`,
      ),
    hiddenFunctions: () =>
      oneOf(
        () => "select * from first_projects",
        () => ["set local role guest", "select * from other.pages"],
      ),
    policies: () => [
      tenant(),
      oneOf(
        () => `set local role ${role()}`,
        () => `select set_config('role', '${role()}', true)`,
        () => `select become('${role()}')`,
        () => "select 1",
      ),
      chance(0.7) ? "select * from documents" : rows(1),
    ],
    settings: () => [
      tenant(),
      `select d.* from (select set_config('app.tenant', ${project()}, true) offset 0) s,
      lateral (select * from documents where project_id = tenant() and s is not null offset 0) d`,
    ],
    searchPath: () => [
      `set local search_path = ${pick(["other, public", "public"])}`,
      `select * from issues where id = ${parameter(spelt(ID))}`,
    ],
    severalStatements: () =>
      `set local jit = off; select * from issues where id = ${pick(ID.values)}`,
  };

  const fresh = (kind) => literal(chance(0.1) ? null : pick(kind.values));
  const n = () => pick(range(6));
  /** Those that break a constraint fail, which is one more kind of rollback. */
  function change(table) {
    const columns = columnsOf(table);
    const names = Object.keys(columns);
    const row = () => `(${names.map((name) => fresh(columns[name]))}, ${n()})`;
    const where = () => {
      const name = chance(0.6) ? "id" : pick(names);
      return `${name} = ${literal(pick(columns[name].values))}`;
    };
    const set = () => {
      const name = pick(names);
      return chance(0.5) ? `n = ${n()}` : `${name} = ${fresh(columns[name])}`;
    };
    const insert = `insert into ${table} (${names}, n) values`;
    const conflict = table.startsWith("events") ? "(id, project_id)" : "(id)";
    return oneOf(
      () => `${insert} ${row()}, ${row()} on conflict do nothing`,
      () => `${insert} ${row()} on conflict ${conflict} do update set ${set()}`,
      () => `${insert} ${row()} on conflict ${conflict} do update set ${set()}`,
      () => `update ${table} set ${set()} where ${where()}`,
      () => `update ${table} set ${set()} where ${where()}`,
      () => `delete from ${table} where ${where()}`,
      () =>
        `merge into ${table} t using (select ${n()} as m) s on t.${where()}
        when matched and t.n = m then delete when matched then update set ${set()}
        when not matched then insert (${names}, n) values ${row()}`,
    );
  }

  const writable = () =>
    pick([...Object.keys(TABLES), "issues", "issues", "issues", "comments", "documents"]);
  const WRITES = {
    single: () => change(writable()),
    transaction: () =>
      `begin; ${change(writable())}; ${change(writable())}; ${pick(["commit", "rollback"])}`,
    savepoint() {
      const sql = change(writable());
      return `begin; savepoint s; ${sql}; rollback to s; ${sql}; commit`;
    },
    replica: () =>
      `begin; set local session_replication_role = replica;
      ${change(pick(["events", "notes", "documents"]))}; commit`,
    // The rows that matter come after more keys than a transaction lists.
    bulk: () =>
      `begin; insert into issues (id, project_id, title) select i, null, i from generate_series(101, 210) i;
      ${change("issues")}; delete from issues where id > 100; commit`,
    truncate: () =>
      `truncate ${pick(["comments", "events", "events_low", "drafts", "issues cascade", ODD])}`,
  };

  return {
    /** A read of one of the `kinds`, or of any. */
    read(kinds) {
      values = [];
      const kind = pick(kinds);
      const statements = [READS[kind]()].flat();
      return { kind, before: statements.slice(0, -1), text: statements.at(-1), values };
    },
    readKinds: [...Array(12).fill("filter"), ...Array(12).fill("nested"), ...Object.keys(READS)],
    write: (kinds) => WRITES[pick(kinds)](),
    writeKinds: [...Array(20).fill("single"), "transaction", "savepoint", ...Object.keys(WRITES)],
    /** Gives every table the rows that it lacks, but for those that would break a constraint. */
    filling() {
      const inserts = Object.entries(TABLES).flatMap(([table, columns]) =>
        columns.id.values.map((id) => {
          const rest = Object.values(columns).slice(1).map((kind) => literal(pick(kind.values)));
          return `begin
            insert into ${table} (${Object.keys(columns)}, n) values (${[
            literal(id),
            ...rest,
            n(),
          ]});
          exception when integrity_constraint_violation then end;`;
        })
      );
      return `do $$ begin ${inserts.join("\n")} end $$`;
    },
  };
}
