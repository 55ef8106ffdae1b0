import { badArgument, checkCount } from "../hub/options.ts";
import { INVALIDATE, MAX_EVENT_LENGTH, RECEIPT_PREFIX } from "../wire/events.ts";
import { GAP_EVENT } from "./link.ts";
import { DEFAULT_MAX_LENGTH } from "./log_backplane.ts";
import { BY_INDEX, DEFINER, denyIfPrivilegesLost } from "./postgres_sql.ts";
import { watchSql } from "./postgres_watch.ts";

/** Options for {@linkcode postgresSchema}. */
export interface PostgresSchemaOptions {
  /** The schema for the tables and functions. Hubs that share it share their events. Default: `public`. */
  schema?: string;
  /** How many events the log keeps. Default: 10,000. */
  maxLength?: number;
  /**
   * Whether a commit wakes the hubs, which otherwise hear of it at their next poll. PostgreSQL
   * commits transactions that notify one at a time. Default: false.
   */
  notify?: boolean;
}

/** Where notifications go. Their payload is the name of the schema. */
export const NOTIFY_CHANNEL = "freshet";

/** The first key of our advisory locks: "frsh" in ASCII. */
const LOCK_KEY = 0x66727368;
/** Bounds the text that one read returns, as a hub's history does. */
const MAX_READ_BYTES = 32 * 2 ** 20;
const GAP_MESSAGE = `'${JSON.stringify(GAP_EVENT)}'`;

/**
 * The SQL that makes `freshet_invalidate`, `freshet_watch` and the tables behind them. Put it in a
 * migration. Running it again keeps every event, and applies new options.
 *
 * @example
 * ```ts
 * import { postgresSchema } from "@freshet/freshet/server";
 *
 * console.log(postgresSchema({ notify: true }));
 * ```
 */
export function postgresSchema(options: PostgresSchemaOptions = {}): string {
  const action = "write the PostgreSQL schema";
  checkOptions(action, options);
  const { schema = "public", maxLength = DEFAULT_MAX_LENGTH, notify = false } = options;
  const quoted = quoteSchema(action, schema);
  checkCount(action, { maxLength }, 2, 10_000_000);
  if (typeof notify !== "boolean") {
    throw badArgument(action, "notify must be true or false", notify);
  }
  return [
    tables(quoted),
    trimFunction(quoted, maxLength),
    publishFunction(quoted, maxLength, notify ? schema : undefined),
    invalidateFunction(quoted),
    relayFunction(quoted, maxLength),
    readFunction(quoted),
    privileges(quoted),
    watchSql(quoted),
  ].join("\n").trimStart();
}

export function checkOptions(action: string, options: object): void {
  if (options && typeof options === "object" && !Array.isArray(options)) return;
  throw badArgument(action, "options must be an object", options);
}

/** A name cannot be a query's parameter, so only those that no kind of quoting can misread pass. */
export function quoteSchema(action: string, schema: string): string {
  if (typeof schema === "string" && /^[\w-]{1,63}$/.test(schema)) return `"${schema}"`;
  throw badArgument(action, 'schema must be 1 to 63 ASCII letters, digits, "_" or "-"', schema);
}

function tables(schema: string): string {
  return `
do $$ begin
  -- Processes that start together may all run this.
  perform pg_advisory_xact_lock(${LOCK_KEY}, 0);
  -- "if not exists" would need the right to create schemas even where this one exists.
  if to_regnamespace('${schema}') is null then create schema ${schema}; end if;
end $$;

create sequence if not exists ${schema}.freshet_outbox_ids;

-- The newest id at which the outbox was known to be short. A sequence is read and set with no lock.
create sequence if not exists ${schema}.freshet_outbox_checked;

-- Events as their transactions wrote them. Neither number is in the order of commits.
create table if not exists ${schema}.freshet_outbox (
  writer bigint default txid_current(),
  id bigint default nextval('${schema}.freshet_outbox_ids'),
  message text not null,
  primary key (writer, id)
);

-- Committed events, in the order in which every hub sends them.
create table if not exists ${schema}.freshet_log (
  position bigint constraint freshet_log_pkey primary key,
  id text not null,
  message text not null,
  -- A relay notes in its last row where the next one should look. Deleted rows stay in the indexes
  -- while any older transaction is open, such as a backup, and each poll would read past them all.
  oldest bigint not null default 0, -- The log has no lower position.
  next_writer bigint not null default 0, -- Events still to come are by this writer, a later one,
  open_writers bigint[] not null default '{}' -- or one of these.
);

-- Where the log was last written. Being unlogged, this is empty after a crash or a failover.
create unlogged table if not exists ${schema}.freshet_origin (
  fingerprint text primary key
);`;
}

function trimFunction(schema: string, maxLength: number): string {
  return `
-- While no hub runs, writers replace the oldest events by one reset. They never wait for a lock.
-- What they leave fills the log, so a relay resets clients without waiting for this transaction.
create or replace function ${schema}.freshet_trim() returns void
language plpgsql ${DEFINER} ${BY_INDEX} as $$
begin
  ${denyIfPrivilegesLost(schema)}
  -- Once is enough for a transaction, and a large one would read past its own rows each time.
  if current_setting('freshet.trimmed', true) = '${schema}' then return; end if;
  perform set_config('freshet.trimmed', '${schema}', true);
  perform setval('${schema}.freshet_outbox_checked', last_value) from ${schema}.freshet_outbox_ids;
  delete from ${schema}.freshet_outbox where ctid = any(array(
    select ctid from ${schema}.freshet_outbox
    where (writer, id) < (
      select writer, id from ${schema}.freshet_outbox where writer <> txid_current()
      order by writer desc, id desc offset ${maxLength - 1} limit 1
    )
    for update skip locked
  ));
  if found then insert into ${schema}.freshet_outbox (message) values (${GAP_MESSAGE}); end if;
exception when serialization_failure then
  -- Another transaction has removed those rows since this one's snapshot.
  null;
end $$;`;
}

function publishFunction(schema: string, maxLength: number, payload: string | undefined): string {
  const notification = payload ? `\n  perform pg_notify('${NOTIFY_CHANNEL}', '${payload}');` : "";
  return `
-- Adds an event, as JSON with "event", "data" and perhaps "to", to the caller's transaction.
create or replace function ${schema}.freshet_publish(message text) returns void
language plpgsql ${DEFINER} as $$
declare
  unchecked bigint;
begin
  ${denyIfPrivilegesLost(schema)}
  insert into ${schema}.freshet_outbox (message) values (message)
  returning id - (select last_value from ${schema}.freshet_outbox_checked) into unchecked;
  if abs(unchecked) > ${maxLength} then perform ${schema}.freshet_trim(); end if;${notification}
end $$;`;
}

function invalidateFunction(schema: string): string {
  return `
-- Invalidates tags if, and when, the caller's transaction commits.
create or replace function ${schema}.freshet_invalidate(tags text[], channel text default null)
returns void language plpgsql ${DEFINER} as $$
declare
  data text := to_json(tags);
  receipt text[] := '{}';
  half integer;
begin
  if tags is null or array_ndims(tags) > 1 or '' = any(tags) is not false then
    raise invalid_parameter_value using message =
      'Cannot invalidate: expected an array of non-empty strings, received '
      || coalesce(left(data, 200), 'null');
  elsif channel = '' then
    raise invalid_parameter_value using message =
      'Cannot invalidate: channel must be a name, or null for everyone, received an empty string';
  elsif cardinality(tags) = 0 then
    return;
  elsif octet_length(data) <= ${MAX_EVENT_LENGTH} then
    perform ${schema}.freshet_publish(json_strip_nulls(
      json_build_object('event', '${INVALIDATE}', 'data', data, 'to', channel)
    )::text);
    return;
  end if;

  -- Too long for one event. A receipt names the write that the tags came from, so each half has it.
  tags := tags[:];
  if starts_with(tags[cardinality(tags)], '${RECEIPT_PREFIX}') then
    receipt := tags[cardinality(tags):];
    tags := tags[:cardinality(tags) - 1];
  end if;
  half := cardinality(tags) / 2;
  if half = 0 then
    raise program_limit_exceeded using message =
      'Cannot invalidate: an event holds at most ${MAX_EVENT_LENGTH} bytes, received ' || octet_length(data);
  end if;
  perform ${schema}.freshet_invalidate(tags[:half] || receipt, channel);
  perform ${schema}.freshet_invalidate(tags[half + 1:] || receipt, channel);
end $$;`;
}

function relayFunction(schema: string, maxLength: number): string {
  const newest = `select * into head from ${schema}.freshet_log order by position desc limit 1`;
  const sameOrigin = `exists (select from ${schema}.freshet_origin where fingerprint = here)`;
  const waiting = `(
      select ctid, writer from ${schema}.freshet_outbox where writer >= head.next_writer
      union all
      select ctid, writer from ${schema}.freshet_outbox where writer = any(head.open_writers)
    ) as waiting`;
  return `
-- Moves committed events to the log, and returns the id of its newest. Needs "read committed".
-- It gives up on a lock before PostgreSQL looks for a deadlock, so a restore is never the victim.
create or replace function ${schema}.freshet_relay() returns text
language plpgsql ${DEFINER} ${BY_INDEX} set lock_timeout = '500ms' as $$
declare
  -- A restore makes indexes after it has loaded the data, so until then clients are not reset.
  log_index regclass := to_regclass('${schema}.freshet_log_pkey');
  here text;
  head record;
  run text;
  nonce text;
  last bigint;
  taken bigint;
begin
  ${denyIfPrivilegesLost(schema)}
  if pg_is_in_recovery() then
    raise read_only_sql_transaction using message = 'The server is a standby';
  elsif log_index is null then
    raise undefined_table using message = 'freshet_log is missing, or is being restored';
  end if;
  -- Differs after a restart, a restore or a copy, any of which may have taken the data back.
  select concat_ws(' ', extract(epoch from pg_postmaster_start_time()), oid,
    pg_relation_filenode(log_index))
  into here from pg_database where datname = current_database();

  -- A poll that finds nothing to do takes no lock and writes nothing.
  ${newest};
  if found and ${sameOrigin}
    and not exists (select from ${waiting})
  then
    -- Another relay may have taken the events a moment ago.
    ${newest};
    return head.id;
  end if;

  perform pg_advisory_xact_lock(${LOCK_KEY}, log_index::oid::integer);
  -- A crash that undoes this move puts the events back in the outbox, and begins a new run.
  set local synchronous_commit = off;
  nonce := left(gen_random_uuid()::text, 8);
  ${newest};
  if not (found and ${sameOrigin}) then
    delete from ${schema}.freshet_origin where fingerprint <> here;
    insert into ${schema}.freshet_origin values (here) on conflict do nothing;
    run := right(gen_random_uuid()::text, 12);
    last := coalesce(head.position, 0) + 1;
    insert into ${schema}.freshet_log values (last, concat_ws('.', run, last, nonce), ${GAP_MESSAGE})
    returning * into head;
  end if;
  run := split_part(head.id, '.', 1);

  with gone as (
    delete from ${schema}.freshet_outbox where ctid = any(array(
      select ctid from ${schema}.freshet_outbox
      where ctid = any(array(select ctid from ${waiting}))
      limit ${maxLength * 20} for update skip locked
    ))
    returning id, message
  ), numbered as (
    select head.position + row_number() over (order by id) as position, message from gone
    where (select count(*) from gone) < ${maxLength}
  ), logged as (
    insert into ${schema}.freshet_log
    select position, concat_ws('.', run, position, nonce), message from numbered
  )
  select count(*) into taken from gone;
  if taken = 0 then
    return head.id;
  elsif taken < ${maxLength} then
    last := head.position + taken;
  else
    -- That many would push every cursor out of the log, which comes to the same as a reset.
    last := head.position + 1;
    insert into ${schema}.freshet_log values (last, concat_ws('.', run, last, nonce), ${GAP_MESSAGE});
  end if;

  delete from ${schema}.freshet_log where position between head.oldest and last - ${maxLength};
  -- One statement has one snapshot, in which each writer is open, yet to begin, or visible.
  update ${schema}.freshet_log set
    oldest = greatest(head.oldest, last - ${maxLength} + 1),
    next_writer = txid_snapshot_xmax(txid_current_snapshot()),
    open_writers = array(
      select writer from (
        select txid_snapshot_xip(txid_current_snapshot()) as writer
        union select txid_current()
        union select writer from ${waiting}
      ) as writers where writer < txid_snapshot_xmax(txid_current_snapshot())
    )
  where position = last;
  perform setval('${schema}.freshet_outbox_checked', last_value) from ${schema}.freshet_outbox_ids;
  return concat_ws('.', run, last, nonce);
end $$;`;
}

function readFunction(schema: string): string {
  return `
-- Up to "most" entries from the position "first" on, or the latest if that is null. Large ones make
-- the page shorter, though never shorter than two, since a reader has the first already.
create or replace function ${schema}.freshet_read(first bigint, most bigint)
returns setof ${schema}.freshet_log language plpgsql stable ${DEFINER} ${BY_INDEX} as $$
begin
  ${denyIfPrivilegesLost(schema)}
  return query
  select position, id, message, oldest, next_writer, open_writers from (
    select *, sum(octet_length(message)) over (
      order by case when first is null then -position else position end
      rows between unbounded preceding and 2 preceding
    ) as bytes
    from (
      (select * from ${schema}.freshet_log where position >= first order by position limit most)
      union all
      (select * from ${schema}.freshet_log where first is null order by position desc limit most)
    ) as page
  ) as measured
  where coalesce(bytes, 0) <= ${MAX_READ_BYTES} order by position;
end $$;`;
}

function privileges(schema: string): string {
  const functions = ["trim", "publish", "invalidate", "relay", "read"];
  return `
revoke execute on function
  ${functions.map((name) => `${schema}.freshet_${name}`).join(",\n  ")}
from public;
`;
}
