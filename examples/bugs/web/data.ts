import { createClient, deltas } from "@freshet/freshet";
import { createRepositoryContext } from "@freshet/freshet/preact";
import { Repository } from "@freshet/freshet/repository";
import { simulationHeaders } from "./simulation.tsx";

export const issueUrl = (id: number) => `/api/issues/${id}`;

/** The first page of a search. With no terms, that of the newest issues. */
export function searchUrl(terms: Record<string, string> = {}): string {
  const query = new URLSearchParams(Object.entries(terms).filter(([, value]) => value));
  return query.size ? `/api/search?${query}` : "/api/search";
}

// A real application would send its token from `headers`, and put the user's id in `name`.
export const client = createClient({ name: "bugs", headers: simulationHeaders, deltas });

interface Entities {
  /** The unsent comment on each issue, which outlasts a visit to another. */
  unsent: { issueId: number; text: string };
}

const entities = { unsent: { id: "issueId" } } as const;

export const repository = new Repository<Entities, typeof entities>({ entities });

export const { RepositoryProvider, useSubscribedState } = createRepositoryContext<
  Entities,
  typeof entities
>();
