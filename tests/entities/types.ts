// Checked by `deno check`, and never run.
import { type BehaviorSubject, map, type Observable, of, type Subject } from "rxjs";
import type { Client } from "../../mod.ts";
import {
  createEntityLoader,
  type EntityConfig,
  type EntityEvent,
  type EntityIdTuple,
  type EntityIdValue,
  type EntityLoader,
  ListQuery,
  type ListQueryState,
  type ListQueryStatus,
  optimistic,
  RecordQuery,
  Repository,
  type RepositoryQuery,
} from "../../repository.ts";

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends (<T>() => T extends B ? 1 : 2) ? true
  : false;
/** `is<Expected>()(value)` compiles only if `value` has exactly that type. */
declare function is<Expected>(): <Actual>(
  value: Actual,
  ...proof: Same<Actual, Expected> extends true ? [] : [never]
) => void;
declare const client: Client;

interface User {
  login: string;
  name: string;
}
type Post = { id: number; title: string };
interface Entities {
  users: User;
  posts: Post;
}

const entities = { users: { id: "login" }, posts: { id: "id" } } as const satisfies EntityConfig<
  Entities
>;
type Config = typeof entities;
const repository = new Repository<Entities, Config>({ entities });

is<User | null>()(repository.get("users", { login: "ada" }));
is<BehaviorSubject<Post | null>>()(repository.getObservable("posts", { id: 1 }));
is<Subject<EntityEvent<User>>>()(repository.getEvents("users"));
is<Observable<Post[]>>()(repository.observableList("posts", { limit: 1 }));
is<number>()(repository.batch(() => 1 + 1));
is<Promise<User | null>>()(repository.fetch("users", { login: "ada" }, async (id) => {
  is<EntityIdTuple<Entities, Config, "users">>()(id);
  is<string>()(id.login);
  return (await fetch(`/users/${id.login}`)).json();
}));

const record = repository.recordQuery("posts", { id: 1 }, () => client.fetch("/").json<Post>());
is<BehaviorSubject<RepositoryQuery<Post>>>()(record.$state);

const list = repository.listQuery("posts", {
  filter: (post) => post.title !== "",
  order: (left, right) => left.id - right.id,
}, () => client.fetch("/posts").json());
is<BehaviorSubject<Post[]>>()(list.$records);
is<BehaviorSubject<ListQueryStatus>>()(list.$status);
is<Promise<Post[]>>()(list.refetch());
export const state: ListQueryState<Post> = { records: list.$records.value, ...list.$status.value };
repository.listQuery("posts", {}, () => of(1).pipe(map((id) => [{ id, title: "" }])));
repository.listQuery("posts", {}, () => Promise.resolve(client.fetch("/posts").json<Post[]>()));

is<Promise<Post>>()(optimistic(
  repository,
  (draft) => draft.update("users", { login: "ada" }, (user) => ({ ...user, name: "Ada" })),
  (): Promise<Post> => Promise.resolve({ id: 1, title: "" }),
  (saved) => repository.set("posts", saved),
));

is<BehaviorSubject<Post[]>>()(new ListQuery(repository, "posts", {}, () => []).$records);
is<BehaviorSubject<RepositoryQuery<User>>>()(
  new RecordQuery(repository, "users", { login: "ada" }, (id) => ({ ...id, name: "" })).$state,
);
is<EntityLoader<number>>()(createEntityLoader(repository, "posts", (ids) => {
  is<EntityIdValue<Entities, Config, "posts">[]>()(ids);
  return ids.map((id) => ({ id, title: "" }));
}));
is<EntityLoader<string>>()(createEntityLoader(repository, "login", "users", () => []));

type Teams = { members: { team: number; user: string; role?: string } };
const teamEntities = {
  members: { id: ["team", "user"], merge: (held, incoming) => ({ ...held, ...incoming }) },
} as const satisfies EntityConfig<Teams>;
const teams = new Repository<Teams, typeof teamEntities>({ entities: teamEntities });
teams.get("members", { team: 1, user: "ada" });
createEntityLoader(teams, "members", (ids) => ids).load({ team: 1, user: "ada" });

// @ts-expect-error: a part of the id is missing
teams.get("members", { team: 1 });
// @ts-expect-error: users go by login
new RecordQuery(repository, "users", { id: 1 }, () => null);
// @ts-expect-error: not a field of users
export const wrong: EntityConfig<Entities> = { users: { id: "id" }, posts: { id: "id" } };
// @ts-expect-error: not a table
repository.get("comments", { id: 1 });
// @ts-expect-error: users go by login
repository.get("users", { id: 1 });
// @ts-expect-error: the id of a post is a number
repository.del("posts", { id: "1" });
// @ts-expect-error: the name is missing
repository.set("users", { login: "ada" });
// @ts-expect-error: a promise of the wrong rows
repository.listQuery("posts", {}, () => Promise.resolve([{ login: "ada" }]));
// @ts-expect-error: an observable of the wrong rows
repository.listQuery("posts", {}, () => of([{ login: "ada" }]));
// @ts-expect-error: a client's observable of the wrong rows
repository.listQuery("posts", {}, () => client.fetch("/users").json<User[]>());
// @ts-expect-error: an edit of the wrong shape
optimistic(repository, (draft) => draft.set("posts", { id: 1 }), () => {});
