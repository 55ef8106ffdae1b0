-- The differential test's database. Values come from small sets, so that reads and writes meet.
create extension citext;
create type status as enum ('open', 'closed', 'In review');
create domain code as integer;

create table users (id uuid primary key, name text, email citext, n integer);
create index on users (name);
create index on users (email);
create table projects (
  id integer primary key, slug varchar(20), owner uuid references users on delete set null, n integer
);
create index on projects (slug);
create table issues (
  id bigint primary key,
  project_id integer references projects on delete cascade on update cascade,
  author uuid references users on delete set null,
  status status, title text, price numeric, grade char(3), n integer
);
create index on issues (status);
create index on issues (title);
create index on issues (price);
create index on issues (grade);
create table comments (
  id integer primary key,
  issue_id bigint references issues on delete cascade on update cascade,
  project_id code, n integer
);
create index on comments (project_id);
create table "Odd ""Name" (id integer primary key, "Key) OR (x" text, n integer);
create index on "Odd ""Name" ("Key) OR (x");

create table events (id integer, project_id integer, n integer, primary key (id, project_id))
partition by range (project_id);
create index on events (project_id);
create table events_low partition of events for values from (minvalue) to (3);
create table notes (id integer primary key, project_id integer, n integer);
create index on notes (project_id);
create table drafts (primary key (id)) inherits (notes);

create table documents (id integer primary key, project_id integer, n integer);
create index on documents (project_id);
alter table documents enable row level security;
create function tenant() returns integer language sql stable
as $$ select nullif(current_setting('app.tenant', true), '')::integer $$;
create policy own on documents to member using (project_id = tenant());
create policy linked on documents to auditor
using (project_id in (select project_id from issues where status = 'open'));

create schema other;
create table other.issues (like issues including all);

create function issue_count(project integer) returns bigint language plpgsql stable
as $$ begin return (select count(*) from public.issues where project_id = project); end $$;
-- PostgreSQL believes this, and so puts its result in the plan.
create function not_immutable() returns bigint language sql immutable
as $$ select sum(n) % 4 from public.comments $$;
create function page_size() returns integer language plpgsql stable
as $$ begin return (select count(*) % 4 from public.comments); end $$;
create function issues_of(project integer) returns setof issues language sql stable
as $$ select * from public.issues where project_id = project $$;
create function has_more(integer, integer) returns boolean language plpgsql stable
as $$ begin return public.issue_count($1) > $2; end $$;
create operator >>> (leftarg = integer, rightarg = integer, function = has_more);
create function add_count(bigint, integer) returns bigint language plpgsql
as $$ begin return $1 + (select count(*) from public.comments where project_id = $2); end $$;
create aggregate comment_total (integer) (sfunc = add_count, stype = bigint, initcond = 0);
create function become(name text) returns text language plpgsql
as $$ begin return set_config('role', name, true); end $$;
create table other.pages as select generate_series(1, 4) as id;
alter table other.pages enable row level security;
create policy paged on other.pages using (id in (select generate_series(1, 4) limit page_size()));

create view open_issues as select * from issues where status = 'open';
create view guarded_issues with (security_barrier) as select * from issues where n > 0;
create view first_projects as select * from projects order by id limit page_size();
create view swapped_issues as select * from issues i (project_id, id);

select freshet_watch(name::regclass) from unnest(array[
  'users', 'projects', 'issues', 'comments', '"Odd ""Name"', 'events', 'notes', 'documents',
  'other.issues', 'other.pages'
]) as name;
create table events_high partition of events default;

grant usage on schema other to public;
grant select on all tables in schema public, other to member, auditor, guest;
