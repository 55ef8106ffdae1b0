/** @jsxRuntime automatic */
/** @jsxImportSource react */
// Checked, never run. Each `@ts-expect-error` fails the check if its line is accepted.
import { type } from "arktype";
import { interval } from "rxjs";
import * as v from "valibot";
import { z } from "zod";
import {
  type ConnectionState,
  createClient,
  createQuery,
  defineQuery,
  loadQuery,
} from "../../mod.ts";
import {
  ClientProvider,
  createRepositoryContext,
  useConnection,
  useFetch,
  useFetchAll,
  useMutation,
  usePages,
  useQueries,
  useQuery,
} from "../../react.ts";
import { createEntityLoader, Repository } from "../../repository.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true
  : false;
declare function expect<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;

interface Post {
  id: number;
  title: string;
}
type Entities = { posts: Post };
const entities = { posts: { id: "id" } } as const;
const context = createRepositoryContext<Entities, typeof entities>();
declare const posts: Post[];

export function useReads(): void {
  const [plain, typed, text, selected] = [
    useFetch("/a"),
    useFetch<Post[]>("/a", { headers: new Headers(), credentials: "include" }),
    useFetch("/a", { transform: (response) => response.text() }),
    useFetch("/a", { select: (posts: Post[]) => posts.length }),
  ];
  expect<unknown>()(plain);
  expect<Post[]>()(typed);
  expect<string>()(text);
  expect<number>()(selected);
  expect<string>()(useFetch<Post, string>("/a", { select: (post) => post.title }));
  expect<ConnectionState>()(useConnection(null, { preload: { onHint: true } }));
  // @ts-expect-error: a read is a GET.
  useFetch("/a", { method: "POST" });
  // @ts-expect-error: the transform must make the data's type.
  useFetch<number>("/a", { transform: (response) => response.text() });
}

const post = z.object({ id: z.number(), title: z.string() });
declare const maybe: string | null;
declare const init: RequestInit;

export function useSchemasAndNulls(): void {
  const fromZod = useFetch("/a", { schema: post });
  expect<Post>()(fromZod);
  const fromValibot = useFetch("/a", { schema: v.pipeAsync(v.string(), v.transform(Number)) });
  expect<number>()(fromValibot);
  const fromArkType = useFetch("/a", { schema: type("string[]") });
  expect<string[]>()(fromArkType);
  const title = useFetch(maybe, { schema: post, select: ({ title }) => title });
  expect<string | undefined>()(title);
  const parsed = useFetch("/a", { transform: (r) => r.text(), schema: z.coerce.number() });
  expect<number>()(parsed);
  expect<Post | undefined>()(useFetch<Post>(maybe));
  expect<Post>()(useFetch<Post>("/a", init));
  expect<Post>()(useFetch<Post>("/a", { method: "POST", read: true, body: "{}" }));
  // @ts-expect-error: a body needs `read`.
  useQuery("/a", { method: "POST", body: "{}" });
  // @ts-expect-error: the schema must give the data's type.
  useQuery<string>("/a", { schema: post });
}

export function useStates(): void {
  const query = useQuery(maybe, { schema: post, select: ({ id }) => id, keepPrevious: true });
  expect<number | undefined>()(query.data);
  expect<Promise<number>>()(query.refetch());
  if (query.status === "success") expect<number>()(query.data);
  if (query.status === "error") expect<Error>()(query.error);
  const text = useQuery("/a", { transform: (response) => response.text() });
  expect<string | undefined>()(text.data);
  const list = usePages(maybe, { schema: z.object({ rows: z.array(post) }), items: (p) => p.rows });
  expect<Post[]>()(list.items);
  const store = createQuery(createClient(), "/a", { schema: post });
  store.subscribe(({ data }) => expect<Post | undefined>()(data));
}

export function useLists(): void {
  const all = useFetchAll([
    "/a",
    { url: "/a", schema: post },
    { url: maybe, select: (posts: Post[]) => posts.length },
    { url: "/a", transform: (response) => response.text() },
  ]);
  expect<[unknown, Post, number | undefined, string]>()(all);
  expect<[Post, Post[]]>()(useFetchAll<[Post, Post[]]>(["/a", "/b"]));
  const many = useQueries(posts.map(({ id }) => ({ url: `/posts/${id}`, schema: post })));
  expect<(Post | undefined)[]>()(many.map(({ data }) => data));
  const [selected] = useQueries([{ url: "/a", schema: post, select: ({ title }) => title }]);
  expect<string | undefined>()(selected.data);
  const [kept] = useFetchAll([{
    url: "/a",
    schema: post,
    select: ({ id }) => id,
    cache: "reload",
  }]);
  expect<number>()(kept);
  // @ts-expect-error: a read has a URL.
  useQueries([{ schema: post }]);
}

export function useWrites(): void {
  const { mutate, error } = useMutation();
  expect<Error | undefined>()(error);
  expect<Promise<Response | undefined>>()(
    mutate<[Post[]]>("/a", { optimistic: [{ request: "/a", update: (posts) => posts.slice(1) }] }),
  );
  // @ts-expect-error: an update keeps the data's type.
  mutate<[Post[]]>("/a", { optimistic: [{ request: "/a", update: (posts) => posts.length }] });
}

export function useMutations(): void {
  const rename = useMutation(
    (title: string, { json }) => json<Post>("/posts/1", { method: "PATCH", json: { title } }),
    {
      lane: (title) => title.trim(),
      optimistic: (title) => [
        { request: "/posts/1", update: (post: Post) => ({ ...post, title }) },
        { match: "posts", update: (posts: Post[], { url }) => url.includes("?") ? posts : [] },
      ],
      onSuccess: (post) => expect<Post>()(post),
    },
  );
  expect<Promise<Post>>()(rename.mutateAsync("Typo"));
  if (rename.status === "success") expect<Post>()(rename.data);
  // @ts-expect-error: the variables keep their type.
  rename.mutate(7);
  useMutation((_, { fetch }) => fetch("/logout", { method: "POST" })).mutate();
  useMutation(() => 1).mutate();
}

export function useEntities(): void {
  const record = context.useRepositoryQuery(
    "posts",
    { id: 1 },
    ({ id }) => Promise.resolve({ id, title: "" }),
  );
  expect<Post | null>()(record.entity);
  if (record.status === "error") expect<Error>()(record.error);
  const list = context.useRepositoryListQuery(
    "posts",
    { word: "a" },
    { filter: (post) => post.id > 0 },
    ({ word }) => createClient().fetch(word).json<Post[]>(),
  );
  expect<Post[]>()(list.records);
  const loader = createEntityLoader(context.useRepository(), "posts", () => posts);
  expect<Post | null>()(context.useEntity("posts", { id: 1 }, loader).entity);
  expect<Post[]>()(context.useObservableList("posts", "all", { filter: ({ id }) => id > 0 }));
  const seconds = context.useSubscribedState(interval(1000), 0);
  expect<number>()(seconds);
  const optional = context.useSubscribedState(interval(1000), undefined);
  expect<number | undefined>()(optional);
  // @ts-expect-error: no such table.
  context.useRepositoryListQuery("users", null, {}, () => posts);
  // @ts-expect-error: the id is a number.
  context.useRepositoryQuery("posts", { id: "1" }, () => null);
}

export const page = (
  <ClientProvider client={createClient()}>
    <context.RepositoryProvider
      repository={new Repository<Entities, typeof entities>({ entities })}
    >
      <p>text</p>
    </context.RepositoryProvider>
  </ClientProvider>
);
export const bare = <ClientProvider>text</ClientProvider>;

export async function useDefinedQueries(id: number | null): Promise<void> {
  const post = (id: number) => defineQuery(["post", id], ({ json }) => json<Post>(`/posts/${id}`));
  const maybe = id === null ? null : post(id);
  const [whole, title, skipped] = [
    useFetch(post(1)),
    useFetch(post(1), { select: (post) => post.title, keepPrevious: true }),
    useFetch(maybe),
  ];
  expect<Post>()(whole);
  expect<string>()(title);
  expect<Post | undefined>()(skipped);
  expect<Post | undefined>()(useQuery(maybe).data);
  const all = useFetchAll([post(1), { query: post(2), select: (post) => post.id }, {
    query: maybe,
  }]);
  expect<[Post, number, Post | undefined]>()(all);
  expect<Post | undefined>()(useQueries([post(1), "/a"])[0].data);
  const client = createClient();
  expect<Post | undefined>()(createQuery(client, post(1)).state.data);
  const loaded = [await loadQuery(client, post(1)), await loadQuery<string>(client, "/a")] as const;
  expect<readonly [Post, string]>()(loaded);
  // @ts-expect-error: the function takes the place of a transform.
  useQuery(post(1), { transform: () => 1 });
  // @ts-expect-error: a list needs a URL.
  usePages(post(1));
}
