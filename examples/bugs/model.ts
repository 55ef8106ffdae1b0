// What the server and the page agree on.

export const STATUSES = ["open", "started", "closed"] as const;
export const LABELS = ["accessibility", "bug", "docs", "feature", "performance"] as const;
export const SORTS = ["newest", "updated", "comments", "title"] as const;
export const USERS = ["Ann", "Bob"] as const;
export const MAX_SEARCH = 200;

export type Status = typeof STATUSES[number];
export type Label = typeof LABELS[number];
export type Sort = typeof SORTS[number];

/** Stands in for a session: a plain cookie says who is signed in, and with none it is Ann. */
export function userOf(cookies: string | null): string {
  return USERS.find((user) => cookies?.split("; ").includes(`bugs-user=${user}`)) ?? USERS[0];
}

/** A row of the list. Times are milliseconds since 1970. */
export interface Issue {
  id: number;
  title: string;
  status: Status;
  labels: Label[];
  commentCount: number;
  updatedAt: number;
}

/** Part of the results of a search. `next` is the address of the part after it, if there is one. */
export interface Page {
  issues: Issue[];
  next?: string;
}

export interface IssueDetail extends Issue {
  description: string;
  createdAt: number;
  comments: Comment[];
}

export type Draft = Pick<IssueDetail, "title" | "description" | "labels">;

export interface Comment {
  /** Made by the page, so that it knows its own comment when the server sends it back. */
  id: string;
  text: string;
  createdAt: number;
}

/** The body of every refusal. */
export interface Problem {
  message: string;
  field?: string;
}
