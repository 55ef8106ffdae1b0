/** @jsxRuntime automatic */
/** @jsxImportSource preact */
// Checked, never run. The hooks' types are those of types.tsx; only the providers differ.
import { createClient } from "../../mod.ts";
import { ClientProvider, createRepositoryContext } from "../../preact.ts";
import { Repository } from "../../repository.ts";

type Entities = { posts: { id: number } };
const { RepositoryProvider } = createRepositoryContext<Entities>();
const repository = new Repository<Entities>({ entities: { posts: { id: "id" } } });

export const page = (
  <ClientProvider client={createClient()}>
    <RepositoryProvider repository={repository}>
      <p>text</p>
    </RepositoryProvider>
  </ClientProvider>
);
// @ts-expect-error: the repository is required.
export const bare = <RepositoryProvider>text</RepositoryProvider>;
