// Checked by `deno check`, and never run.
import { type Client, createPages, type StandardSchema } from "../../mod.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true
  : false;
/** `is<Expected>()(value)` compiles only if `value` has exactly that type. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

type Issue = { id: number };
type Page = { rows: Issue[]; cursor: string | null };
declare const client: Client;
declare const pageSchema: StandardSchema<Page>;
declare const listSchema: StandardSchema<Issue[]>;

is<Issue[][]>()(createPages<Issue>(client, "/").state.pages);
is<Issue[]>()(createPages(client, null, { schema: listSchema, key: (row) => row.id }).state.items);

const { state, refetch } = createPages(client, "/", {
  schema: pageSchema,
  items: (page) => page.rows,
  next: (page) => page.cursor && { body: page.cursor },
  select: (items) => items.length,
});
is<Issue[]>()(state.items);
is<Page[]>()(state.pages);
is<Promise<number>>()(refetch());
if (state.status === "success") is<number>()(state.data);

// @ts-expect-error: a page number is no URL
createPages(client, "/", { next: () => 2 });
// @ts-expect-error: a POST needs read: true
createPages(client, "/", { method: "POST", body: "" });
