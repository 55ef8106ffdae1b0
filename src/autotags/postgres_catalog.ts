import { KEY_FAMILY } from "../backplanes/postgres_watch.ts";
import type { Key } from "./postgres_filter.ts";

/** Runs one statement, and gives the only value of its only row, as text. */
export type Ask = (text: string, values?: unknown[]) => Promise<string | null>;

/** Something that holds rows. */
export interface Relation {
  schema: string;
  name: string;
  /** As SQL would write it. */
  fullName: string;
  /** `pg_class.relkind`. */
  kind: string;
  /** Null unless every write to it is announced. */
  watch: { tag: string; keys: Key[] } | null;
}

/** SQL that a statement may run by using a name: a view, policy, function, operator or cast. */
export interface Definition {
  schema: string;
  /** Empty for a cast, which a statement may use without any name. */
  name: string;
  text: string;
  /** Set for a function. `unreadable` is one in a language whose reads its text does not show. */
  language: "sql" | "compiled" | "unreadable" | null;
}

export interface Catalog {
  relations: Relation[];
  definitions: Definition[];
}

/** Objects that came with PostgreSQL have lower ids. */
const FIRST_USER_ID = 16384;

const RELATIONS = `select c.*, n.nspname from pg_class c join pg_namespace n on n.oid = relnamespace
  where c.oid >= ${FIRST_USER_ID} and relpersistence <> 't' and relkind in ('r','p','v','m','f','S')`;
const FUNCTIONS = `select p.*, p.xmin as changed, n.nspname
  from pg_proc p join pg_namespace n on n.oid = pronamespace
  where p.oid >= ${FIRST_USER_ID} and proname !~ '^freshet_' and nspname !~ '^pg_temp'
    and prorettype <> all('{trigger,event_trigger}'::regtype[])`;

/**
 * A digest of all that an analysis rests on. `xmin` differs after each change to a row, so it also
 * shows a trigger that was switched off and on again between two looks.
 */
export function versionSql(home: string): string {
  return `with relation as (${RELATIONS}), fact (text) as (
    select concat(oid, nspname, relname, relowner, relacl, relrowsecurity, relforcerowsecurity,
      -- A partition that was made after freshet_watch has no trigger for TRUNCATE.
      case when relispartition then relfilenode end) from relation
    union all select concat(attrelid, attnum, a.xmin) from pg_attribute a
      where attnum > 0 and attrelid in (select oid from relation)
    union all select concat(oid, xmin) from pg_constraint where conrelid in (select oid from relation)
    union all select concat(indexrelid, indisvalid) from pg_index
      where indisunique and indrelid in (select oid from relation)
    union all select concat(oid, xmin) from pg_trigger where tgname ~ '^freshet_'
    union all select concat(oid, xmin) from pg_rewrite where ev_class in (select oid from relation)
    union all select concat(oid, changed) from (${FUNCTIONS}) as functions
    union all select concat(inhrelid, xmin) from pg_inherits
    union all select concat(oid, xmin) from pg_policy
    union all select concat(oid, xmin) from pg_enum
    union all select concat(oid, xmin) from pg_operator where oid >= ${FIRST_USER_ID}
    union all select concat(oid, xmin) from pg_cast where oid >= ${FIRST_USER_ID}
    union all select concat(oid) from pg_collation where oid >= ${FIRST_USER_ID}
    union all select concat(oid, xmin) from pg_namespace where nspname !~ '^pg_'
    union all select concat(roleid, member, xmin) from pg_auth_members
    union all select concat(rolname, rolsuper, rolinherit, rolbypassrls) from pg_roles
    union all select concat(setrole, setdatabase, xmin) from pg_db_role_setting
    union all select concat(sha256(secret)) from ${home}.freshet_watch_state
  )
  select left(encode(sha256(convert_to(
    concat(count(*), ' ', sum(hashtextextended(text collate "C", 0))), 'UTF8')), 'hex'), 12) from fact`;
}

/** Any role may run this, since it reads nothing but the catalog. */
const CATALOG_SQL = `with relation as (${RELATIONS}), watch as (
  select tgrelid, array(
    select convert_from(decode(part, 'hex'), current_setting('server_encoding'))
    from regexp_matches(encode(tgargs, 'hex'), '((?:(?!00)..)*)00', 'g') as found, unnest(found) part
  ) as arguments
  from pg_trigger t join pg_proc p on p.oid = tgfoid join pg_namespace n on n.oid = pronamespace
  where nspname = $1 and proname ~ '^freshet_keys_' and tgname !~ '_truncate$' and tgenabled = 'A'
    and (tgparentid <> 0 or exists (
      select from pg_trigger
      where tgrelid = t.tgrelid and tgname = t.tgname || '_truncate' and tgenabled = 'A'
    ))
), definition (schema, name, text, language) as (
  select nspname::text, relname::text, pg_get_ruledef(r.oid), null
  from pg_rewrite r join relation on relation.oid = ev_class where relkind <> 'm'
  union all
  select nspname, relname, pg_get_expr(polqual, polrelid), null
  from pg_policy join relation on relation.oid = polrelid where relrowsecurity
  union all
  select nspname, proname, concat_ws(' ', pg_get_expr(proargdefaults, 0),
      case when prosrc = '' then pg_get_functiondef(f.oid) else prosrc end),
    case when lanname in ('sql', 'plpgsql') then 'sql'
      when lanname in ('c', 'internal') then 'compiled' else 'unreadable' end
  from (${FUNCTIONS}) as f join pg_language l on l.oid = prolang
  -- PostgreSQL takes IMMUTABLE on trust, and so do we from an extension.
  where prokind <> 'a' and not (provolatile = 'i' and (lanname in ('c', 'internal') or exists (
    select from pg_depend where classid = 'pg_proc'::regclass and objid = f.oid and deptype = 'e'
  )))
  union all
  select nspname, proname, concat_ws(' ', aggtransfn, aggfinalfn, aggmtransfn, aggmfinalfn), null
  from (${FUNCTIONS}) as f join pg_aggregate on aggfnoid = f.oid
  union all
  select nspname, user_of.name, quote_ident(proname), null from (
    select oprname::text, oprcode::oid from pg_operator
    union all select '', castfunc from pg_cast
  ) as user_of (name, id) join (${FUNCTIONS}) as f on f.oid = id
  join pg_language l on l.oid = prolang where lanname not in ('c', 'internal')
)
select json_build_object(
  'definitions', array(select to_json(definition) from definition where text is not null),
  'relations', array(
    select json_build_object(
      'schema', nspname, 'name', relname, 'fullName', format('%I.%I', nspname, relname),
      'kind', relkind, 'watch', (
        select json_build_object('tag', arguments[1], 'keys', array(
          select json_build_object('column', name, 'place', place - 1, 'family', family, 'type', typname)
          from unnest(arguments[2:]) with ordinality as key (name, place)
          join pg_attribute a on attrelid = tgrelid and attname = name
          join pg_type on pg_type.oid = atttypid, lateral (select ${KEY_FAMILY} as family) as f
          -- A plan does not show a collation, under which unlike texts may be equal.
          where family <> 'text' or family = 'text'
            and not exists (select from pg_collation where not collisdeterministic)
        )) from watch where tgrelid = relation.oid and relkind in ('r', 'p') limit 1
      )
    ) from relation where relkind <> 'v'
  )
)::text`;

/** `schema` is the one that has Freshet's functions. */
export async function readCatalog(ask: Ask, schema: string): Promise<Catalog> {
  return JSON.parse((await ask(CATALOG_SQL, [schema]))!);
}
