// The database's half of automatic tags. The `autotags` room gives reads the tags that this sends:
//
//   db                          any watched table
//   db.<table>                  any row of one table
//   db.<table>.<key>.<digest>   the rows with one value in one key column
//
// <table> and <digest> come from an HMAC, and <key> is the column's place among the table's keys.
import { INVALIDATE } from "../wire/events.ts";

export const ANY_TABLE_TAG = "db";
/** How many hexadecimal digits of an HMAC stand for a key's value. A collision costs a 304. */
export const DIGEST_LENGTH = 12;

/** Past this many values of one key in a transaction, a pattern stands for them all. */
const MAX_VALUES = 100;

/**
 * The family of the column `a`, a row of `pg_attribute`, or null if it cannot be a key. Equal values
 * of a key must be spelt alike, which rules out numeric, citext, char(n) and timestamps.
 */
export const KEY_FAMILY = `(
  select case
    when base.oid = any('{int2,int4,int8}'::regtype[]) then 'integer'
    when base.oid = any('{text,varchar}'::regtype[]) then 'text'
    when base.oid = 'uuid'::regtype then 'uuid'
    when base.typtype = 'e' then 'enum'
  end
  from pg_type own join pg_type base on base.oid = coalesce(nullif(own.typbasetype, 0), own.oid)
  where own.oid = a.atttypid
)`;

/** The SQL of `freshet_watch`. It only adds to the schema, so a hub of any release runs on it. */
export function watchSql(home: string): string {
  return [stateTable(home), changedFunction(home), watchFunction(home), explainFunction(home)]
    .join("\n") + `

revoke execute on function ${home}.freshet_changed, ${home}.freshet_watch from public;
grant execute on function ${home}.freshet_explain to public;

-- A restore without privileges lets any role put these on a table of its own.
do $$
declare
  handler regprocedure;
begin
  for handler in
    select oid from pg_proc
    where pronamespace = '${home}'::regnamespace and proname ~ '^freshet_keys_' and proacl is null
  loop
    execute format('revoke execute on function %s from public', handler);
  end loop;
end $$;
`;
}

function stateTable(home: string): string {
  return `
-- One row: the HMAC's key, that key with each of its pads (RFC 2104), and the version of the
-- application's schema that was last seen.
create table if not exists ${home}.freshet_watch_state (
  id integer primary key check (id = 1),
  secret bytea not null,
  inner_key bytea not null,
  outer_key bytea not null,
  version text not null default '0'
);
insert into ${home}.freshet_watch_state
select 1, string_agg(set_byte(' ', 0, byte), '' order by place),
  string_agg(set_byte(' ', 0, byte # 54), '' order by place),
  string_agg(set_byte(' ', 0, byte # 92), '' order by place)
from (
  select place, get_byte(uuid_send(gen_random_uuid()), 0) as byte from generate_series(1, 64) place
) as random_bytes
on conflict do nothing;`;
}

function hmac(message: string, length: number): string {
  return `left(encode(sha256(
        state.outer_key || sha256(state.inner_key || convert_to(${message}, 'UTF8'))
      ), 'hex'), ${length})`;
}

function changedFunction(home: string): string {
  return `
-- Invalidates the tags of one changed row. "keys" has the old and the new value of each key, or is
-- null if any row may have changed. Local settings hold what this transaction has sent already.
create or replace function ${home}.freshet_changed(tag text, keys text[]) returns boolean
language plpgsql as $$
declare
  setting text := 'freshet.' || replace(tag, '.', '_');
  table_sent text := coalesce(current_setting(setting, true), '');
  tags text[] := '{}';
  state record;
  has_state boolean := false;
  key integer;
  sent text;
  digest text;
begin
  if table_sent = '*' then return false; end if;
  if table_sent = '' then tags := array['${ANY_TABLE_TAG}', tag]; end if;
  if keys is null then tags := tags || (tag || '.*'); end if;
  table_sent := set_config(setting, case when keys is null then '*' else 'some' end, true);

  for place in 1 .. coalesce(cardinality(keys), 0) loop
    continue when keys[place] is null or place % 2 = 0 and keys[place] = keys[place - 1];
    key := (place - 1) / 2;
    sent := coalesce(current_setting(setting || '_' || key, true), '');
    continue when sent = '*';
    if not has_state then
      select inner_key, outer_key into strict state from ${home}.freshet_watch_state;
      has_state := true;
    end if;
    digest := ${hmac("tag || '.' || key || '.' || keys[place]", DIGEST_LENGTH)};
    continue when strpos(sent, digest) > 0;
    if octet_length(sent) < ${MAX_VALUES * (DIGEST_LENGTH + 1)} then
      sent := sent || digest || ' ';
    else
      sent := '*';
      digest := '*';
    end if;
    sent := set_config(setting || '_' || key, sent, true);
    tags := tags || (tag || '.' || key || '.' || digest);
  end loop;

  if cardinality(tags) = 0 then return false; end if;
  perform ${home}.freshet_publish(
    json_build_object('event', '${INVALIDATE}', 'data', to_json(tags)::text)::text);
  return true;
end $$;`;
}

function watchFunction(home: string): string {
  return `
-- Makes every write to a table invalidate its tags. A read uses the first of "keys" that it can.
create or replace function ${home}.freshet_watch(watched regclass, keys text[] default null)
returns void language plpgsql set search_path = pg_catalog, pg_temp as $$
declare
  state record;
  key text;
  tag text;
  handler text;
  trigger_name text;
  member record;
  former record;
begin
  -- Processes that start together may all run this. The lock also proves the right to the table.
  select * into strict state from ${home}.freshet_watch_state for update;
  if not has_function_privilege('${home}.freshet_publish(text)', 'execute') then
    raise insufficient_privilege using message =
      format('Cannot watch %s: %I may not call freshet_publish', watched, current_user);
  end if;
  -- A partition inherits its row triggers, also if it is made later.
  watched := coalesce(pg_partition_root(watched), watched);
  if not exists (
    select from pg_class where oid = watched and relkind in ('r', 'p') and relname !~ '^freshet_'
  ) then
    raise wrong_object_type using message = format(
      'Cannot watch %s: expected a table of the application. For a view, watch its tables',
      coalesce(watched::text, 'null'));
  end if;

  -- Those that pick the fewest rows come first: unique columns, foreign keys, the rest, enums.
  keys := coalesce(keys, array(
    select a.attname::text from pg_attribute a join (
      select indkey[0], case when indisunique and indnkeyatts = 1 then 1 else 3 end
      from pg_index where indrelid = watched
      union all
      select unnest(conkey), 2 from pg_constraint where conrelid = watched and contype = 'f'
    ) as candidate (attnum, rank) using (attnum)
    where a.attrelid = watched and ${KEY_FAMILY} is not null
    group by a.attname, a.attnum, a.atttypid order by ${KEY_FAMILY} = 'enum', min(rank), a.attnum
  ));
  foreach key in array keys loop
    if not exists (
      select from pg_attribute a
      where attrelid = watched and attname = key and attnum > 0 and ${KEY_FAMILY} is not null
    ) then
      raise invalid_parameter_value using message = format(
        'Cannot watch %s: a key must be a column of integer, uuid, text or enum type, received %L',
        watched, key);
    end if;
  end loop;

  tag := '${ANY_TABLE_TAG}.' || ${hmac("watched::text || keys::text", 8)};
  trigger_name := 'freshet_' || replace(tag, '.', '_');
  -- Tables with the same keys share a function. It is run as its owner, so a writer needs no grant.
  -- A key that a migration renames or retypes must not fail the write, and concat() runs no cast.
  handler := '${home}.freshet_keys_' || ${hmac("keys::text", 16)};
  execute format(
    'create or replace function %s() returns trigger language plpgsql
    security definer set search_path = pg_catalog, pg_temp as %L',
    handler, format($body$
      declare
        keys text[];
        is_sent boolean;
      begin
        begin
          if tg_level = 'ROW' then keys := array[%s]::text[]; end if;
        exception when others then null;
        end;
        is_sent := ${home}.freshet_changed(tg_argv[0], keys);
        return null;
      end $body$, (
      select string_agg(
        format('case when %1$s.%2$I is not null then concat(%1$s.%2$I) end', side, name),
        ', ' order by place, side desc)
      from unnest(keys) with ordinality as k (name, place), unnest('{old,new}'::text[]) as side
    )));
  execute format('revoke execute on function %s from public', handler);

  for member in
    with recursive family (id, depth) as (
      select watched::oid, 0
      union select inhrelid, depth + 1 from pg_inherits join family on inhparent = id
    )
    select id::regclass, relispartition from family join pg_class on oid = id
    where relkind in ('r', 'p') order by depth
  loop
    for former in
      select tgname from pg_trigger join pg_proc on pg_proc.oid = tgfoid
      where tgrelid = member.id and proname ~ '^freshet_keys_' and tgparentid = 0
        and pronamespace = '${home}'::regnamespace and not starts_with(tgname, trigger_name)
    loop
      execute format('drop trigger %I on %s', former.tgname, member.id);
    end loop;
    for former in
      select name, events, level, tgenabled from (values
        (trigger_name, 'insert or update or delete', 'row'),
        (trigger_name || '_truncate', 'truncate', 'statement')
      ) as wanted (name, events, level)
      left join pg_trigger on tgrelid = member.id and tgname = name
      where tgenabled is distinct from 'A'
    loop
      if former.tgenabled is null then
        execute format('create trigger %I after %s on %s for each %s execute function %s(%s)',
          former.name, former.events, member.id, former.level, handler,
          (select string_agg(quote_literal(argument), ', ') from unnest(tag || keys) as argument));
      end if;
      -- Also for logical replication, and for tools that set session_replication_role.
      execute format('alter table %s enable always trigger %I', member.id, former.name);
    end loop;
  end loop;
end $$;`;
}

function explainFunction(home: string): string {
  const forget = `if exists (
    select from pg_catalog.pg_prepared_statements where name = 'freshet_explained'
  ) then
    deallocate freshet_explained;
  end if;`;
  return `
-- The plan of a statement for any parameters, as the caller's role and search path see it. Null if
-- there is none. It never runs the statement, and a failure leaves the caller's transaction whole.
-- With these settings, all the conditions on a table are in the "Filter" of one scan.
create or replace function ${home}.freshet_explain(statement text) returns text
language plpgsql set plan_cache_mode = force_generic_plan set enable_partition_pruning = off
set enable_seqscan = on set enable_indexscan = off set enable_indexonlyscan = off
set enable_bitmapscan = off set max_parallel_workers_per_gather = 0 set jit = off as $$
declare
  preparation text := 'prepare freshet_explained as ' || statement;
  unopened refcursor;
  types text[];
  plan json;
begin
  -- A cancelled call may have left it, since no rollback undoes a PREPARE.
  ${forget}
  begin
    -- EXECUTE would run whatever follows a semicolon. OPEN runs nothing, and refuses several
    -- statements before it refuses a PREPARE.
    begin
      open unopened for execute preparation;
    exception when invalid_cursor_definition then
      if strpos(sqlerrm, 'PREPARE') = 0 then raise; end if;
    end;
    execute preparation;
    select parameter_types::text[] into types
    from pg_catalog.pg_prepared_statements where name = 'freshet_explained';
    execute 'explain (verbose, costs off, format json) execute freshet_explained'
      || coalesce('(' || (select string_agg('null', ', ') from unnest(types)) || ')', '')
    into plan;
  exception when others then
    plan := null;
  end;
  ${forget}
  return case when plan is not null then json_build_object('plans', plan, 'types', types) end;
end $$;`;
}
