import { createClient, deltas } from "@freshet/freshet";
import { createRepositoryContext } from "@freshet/freshet/preact";
import { Repository } from "@freshet/freshet/repository";
import { userOf } from "../model.ts";
import { simulationHeaders } from "./simulation.tsx";

export const issueUrl = (id: number) => `/api/issues/${id}`;

/** The first page of a search. With no terms, that of the newest issues. */
export function searchUrl(terms: Record<string, string> = {}): string {
  const query = new URLSearchParams(Object.entries(terms).filter(([, value]) => value));
  return query.size ? `/api/search?${query}` : "/api/search";
}

// Each user has their own cache and outbox. An application with tokens sends them from `headers`.
export const client = createClient({
  name: "bugs",
  user: userOf(document.cookie),
  headers: simulationHeaders,
  deltas,
});

interface Entities {
  /** Each user's unsent comment on each issue, which outlasts a visit to another. */
  unsent: { id: string; text: string };
}

const entities = { unsent: { id: "id" } } as const;

export const repository = new Repository<Entities, typeof entities>({ entities });

export const { RepositoryProvider, useSubscribedState } = createRepositoryContext<
  Entities,
  typeof entities
>();
