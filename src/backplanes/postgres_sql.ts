// Clauses that the functions of the PostgreSQL schema share.

/** Callers need no right to the tables, and nothing on their path can stand in for a built-in. */
export const DEFINER = "security definer set search_path = pg_catalog, pg_temp";

/** The tables swing between empty and large, so a plan made from their statistics soon misleads. */
export const BY_INDEX = "set enable_seqscan = off set enable_bitmapscan = off set jit = off";

/**
 * A statement that leaves a function to its owner after `pg_restore --no-acl`, which lets any role
 * call it. Nobody is granted `freshet_trim`, so it has default privileges only if ours were lost.
 */
export function denyIfPrivilegesLost(schema: string): string {
  const trim = `'${schema}.freshet_trim()'::regprocedure`;
  return `if has_function_privilege('public', ${trim}, 'execute') then
    perform from pg_proc where oid = ${trim} and proacl is null and not pg_has_role(
      coalesce(nullif(current_setting('role'), 'none'), session_user), proowner, 'usage'
    );
    if found then
      raise insufficient_privilege using message = 'permission denied: a restore has lost the '
        || 'privileges of Freshet''s functions. Run the SQL of postgresSchema and your grants again';
    end if;
  end if;`;
}
