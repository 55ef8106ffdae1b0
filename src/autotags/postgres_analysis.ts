import type { Definition, Relation } from "./postgres_catalog.ts";
import { type Condition, parseFilter } from "./postgres_filter.ts";
import { settingsOf } from "./postgres_keys.ts";
import type { Names } from "./postgres_names.ts";

/** What `freshet_explain` gives. */
export interface Explained {
  plans: { Plan?: PlanNode }[];
  types: string[];
}

interface PlanNode {
  "Node Type": string;
  "Relation Name"?: string;
  "Subplan Name"?: string;
  "Parent Relationship"?: string;
  "Conflict Resolution"?: string;
  Schema?: string;
  Alias?: string;
  Filter?: string;
  Output?: string[];
  Plans?: PlanNode[];
}

export interface Scan {
  table: string;
  tag: string;
  condition?: Condition;
}

/** What is known of a statement, whatever its parameters. */
export interface Analysis {
  scans: Scan[];
  /** The settings that their conditions name. */
  settings: string[];
  /** The watched tables that it writes. */
  writes: string[];
  /** Why any write may change its result, if that is so. */
  opacity?: string;
  /** Why no tag would do, and the remedy. */
  problem?: string;
  /** Whether the role, the search path and the settings are the same after it. */
  keepsSession: boolean;
}

type Named = { schema: string; name: string };

export interface Rules {
  isPure(routine: Named): boolean;
  isIgnored(relation: Named): boolean;
}

/** PostgreSQL's own functions that run SQL, or read a table, which they are given as a value. */
const RUNS_SQL = /\b(?:(?:query|table|cursor|schema|database)_to_xml\w*|ts_stat|ts_rewrite)\b/i;
/** Those that read what no trigger can watch. */
const READS_UNWATCHABLE = /\b(?:lo_get|loread|pg_sequence_last_value)\b/i;
/** An identifier that is spelt with escapes, and so cannot be found by its name. */
const ESCAPED_NAME = /\bu&"/i;
const KINDS: Record<string, string> = {
  m: "a materialized view",
  f: "a foreign table",
  S: "a sequence",
};

export function analyze(
  statement: string,
  explained: Explained | null,
  names: Names,
  rules: Rules,
): Analysis {
  const roots = (explained?.plans ?? []).flatMap(({ Plan }) => Plan ?? []);
  const nodes = roots.flatMap(descendants);
  const reached = names.reachedFrom(statement);
  const allText = textOf(statement, reached);
  const hasFixedSettings = !/\bset_config\b/i.test(allText) &&
    !reached.some(({ language, text }) => language && /\b(re)?set\b/i.test(text));
  const writes = nodes.filter(isWrite);
  const analysis: Analysis = {
    scans: [],
    settings: [],
    writes: [],
    keepsSession: hasFixedSettings && !writes.length,
  };
  const parameterTypesAt = parameterTypesIn(nodes, explained?.types ?? []);
  // Unless a write returns rows, what it finds in its own table does not reach the response.
  const unreturned = roots.some(({ Output }) => Output) ? [] : writes.map(nameOf);

  for (const node of nodes) {
    if (node["Node Type"] === "Foreign Scan" && !node["Relation Name"]) {
      analysis.problem ??= "it joins foreign tables, which cannot be watched. Use untracked()";
    }
    const { Schema: schema, "Relation Name": name, Alias: alias = "", Filter: filter } = node;
    if (schema === undefined || name === undefined) continue;
    const relation = names.relation(schema, name);
    if (isWrite(node)) {
      if (relation?.watch) analysis.writes.push(relation.fullName);
      // Its scans are nodes of their own. Only an upsert finds rows without one.
      if (!node["Conflict Resolution"]) continue;
    }
    if (unreturned.includes(nameOf(node)) || rules.isIgnored({ schema, name })) continue;
    if (!relation?.watch) {
      analysis.problem ??= unwatched(relation ?? { fullName: `${schema}.${name}`, kind: "" });
      continue;
    }
    const { tag, keys } = relation.watch;
    const isReadable = node["Node Type"] === "Seq Scan" && filter && !renames(allText, alias);
    const context = { alias, keys, parameterTypes: parameterTypesAt(node), hasFixedSettings };
    const condition = isReadable ? parseFilter(filter, context) : undefined;
    analysis.scans.push({ table: relation.fullName, tag, condition });
    if (condition) analysis.settings.push(...settingsOf(condition));
  }

  const hasPlan = nodes.length > 0 &&
    !nodes.some((node) => node["Node Type"] === "Custom Scan" && !node["Relation Name"]);
  return withFunctions(analysis, statement, hasPlan, names, rules);
}

/**
 * Gives the types of the parameters for a node, without those whose numbers may mean something else.
 * PostgreSQL 15 also prints as `$1` the result of a subquery, and a LATERAL reference inside one.
 */
function parameterTypesIn(nodes: PlanNode[], types: string[]) {
  const results = nodes.flatMap((node) => node["Subplan Name"]?.match(/\$\d+/g) ?? []);
  const certain = types.map((type, index) => results.includes(`$${index + 1}`) ? undefined : type);
  const innerSides = nodes.filter((node) => node["Node Type"] === "Nested Loop")
    .flatMap(({ Plans = [] }) => Plans.filter((node) => node["Parent Relationship"] === "Inner"));
  const subqueries = new Set(
    innerSides.flatMap(descendants).filter((node) => node["Subplan Name"]),
  );
  const mayBeLateral = new Set([...subqueries].flatMap(descendants));
  return (node: PlanNode) => mayBeLateral.has(node) ? [] : certain;
}

/** Adds what the plan does not show. */
function withFunctions(
  analysis: Analysis,
  statement: string,
  hasPlan: boolean,
  names: Names,
  rules: Rules,
): Analysis {
  const isPure = (definition: Definition) => !!definition.language && rules.isPure(definition);
  const reached = names.reachedFrom(statement, isPure);
  const text = textOf(statement, reached);
  const unwatchable = READS_UNWATCHABLE.exec(text)?.[0];
  if (unwatchable) analysis.problem ??= `${unwatchable}() cannot be watched. Use untracked()`;

  const functions = reached.filter(({ language }) => language);
  const builtIn = RUNS_SQL.exec(text)?.[0];
  const called = builtIn ?? functions[0]?.name;
  const isLegible = hasPlan && !ESCAPED_NAME.test(text);
  if (isLegible && !called) return analysis;

  // The tag that any write invalidates still misses a write to a table that is not watched.
  const opacity = called ? `it may call ${called}()` : "it has no plan that can be read";
  const bodies = functions.map(({ text }) => text).join("\n");
  const mayReadAnything = builtIn || ESCAPED_NAME.test(text) ||
    functions.some(({ language }) => language === "unreadable") ||
    /\bexecute\b/i.test(hasPlan ? bodies : text);
  const tables = names.relations.filter(({ kind, name }) =>
    kind !== "S" && !/^freshet_/.test(name)
  );
  const missed = (mayReadAnything ? tables : names.relationsIn(text))
    .find((relation) => !relation.watch && relation.kind !== "S" && !rules.isIgnored(relation));
  const orPure = functions.length ? ". A function that reads no table can be listed as pure" : "";
  const written = /\b(insert|update|delete|merge)\b/i.test(bodies) ? names.relationsIn(bodies) : [];
  return {
    scans: [],
    settings: [],
    writes: [...analysis.writes, ...written.flatMap((table) => table.watch ? table.fullName : [])],
    opacity,
    problem: analysis.problem ?? (missed && `${opacity}, and ${unwatched(missed)}${orPure}`),
    keepsSession: false,
  };
}

function unwatched({ fullName, kind }: Pick<Relation, "fullName" | "kind">): string {
  const otherwise = "list it in the ignore option, or read it inside untracked()";
  if (kind === "r" || kind === "p") {
    const literal = `'${fullName.replaceAll("'", "''")}'`;
    return `${fullName} is not watched. Run "select freshet_watch(${literal})", ${otherwise}`;
  }
  const what = KINDS[kind] ?? "a catalog or a temporary table";
  return `${fullName} is ${what}, which cannot be watched. To do without its tag, ${otherwise}`;
}

/**
 * Whether `alias` may have a list of columns, as in `from issues i(project_id, id)`. The plan then
 * has those names in place of the table's. It also numbers an alias that repeats, and cuts a long one.
 */
function renames(text: string, alias: string): boolean {
  const stem = alias.replace(/(_\d+)+$/, "").replaceAll('"', '""').replace(/[^\w"]/g, "[^]");
  const ending = new TextEncoder().encode(alias).length > 55 ? `[^\\s(]*` : `(_\\d+)*"?`;
  return new RegExp(`(?<![a-z_])${stem}${ending}\\s*(\\(|--|/\\*)`, "i").test(text);
}

function textOf(statement: string, definitions: Definition[]): string {
  return [statement, ...definitions.map(({ text }) => text)].join("\n;");
}

function descendants(node: PlanNode): PlanNode[] {
  return [node, ...(node.Plans ?? []).flatMap(descendants)];
}

function isWrite(node: PlanNode): boolean {
  return node["Node Type"] === "ModifyTable";
}

function nameOf(node: PlanNode): string {
  return `${node.Schema}.${node["Relation Name"]}`;
}
