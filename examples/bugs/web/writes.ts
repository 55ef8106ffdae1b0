// Each write is stored, shown at once, and sent until the server answers. Its definition runs again
// in each tab and after a reload, so the time is an argument. An update also runs on responses that
// have the write already, so each one here does nothing the second time.
import { type AcceptedWrite, createOutbox, type OptimisticUpdate } from "@freshet/freshet";
import type { Draft, Issue, IssueDetail, Label, Page, Status } from "../model.ts";
import { client, issueUrl, searchUrl } from "./data.ts";

/** An update names the read that it changes, so the list keeps the addresses of its pages here. */
export const onShow = { pages: [] as string[] };

/** An issue, and the pages that were on show when it was changed. */
interface Target {
  id: number;
  pages: string[];
}

export const outbox = createOutbox(client, {
  create({ draft, now }: { draft: Draft; now: number }) {
    const title = draft.title.trim();
    const update = ({ issues }: Page) => {
      // The server lets only one unclosed issue have a title.
      if (!title || issues.some((row) => row.title === title && row.status !== "closed")) return;
      const { labels } = draft;
      // A negative id marks a row that the server has not numbered yet.
      issues.unshift({ id: -now, title, labels, status: "open", commentCount: 0, updatedAt: now });
    };
    return { url: "/api/issues", ...json(draft), optimistic: [{ request: searchUrl(), update }] };
  },

  status: ({ status, ...target }: Target & { status: Status }) => ({
    url: issueUrl(target.id),
    method: "PATCH",
    ...json({ status }),
    optimistic: everywhere(target, (issue) => void (issue.status = status)),
  }),

  label: ({ label, isSet, ...target }: Target & { label: Label; isSet: boolean }) => ({
    url: `${issueUrl(target.id)}/labels/${label}`,
    method: isSet ? "PUT" : "DELETE",
    optimistic: everywhere(target, (issue) => {
      const others = issue.labels.filter((other) => other !== label);
      issue.labels = isSet ? [...others, label].sort() : others;
    }),
  }),

  comment({ id, text, now }: { id: number; text: string; now: number }, write) {
    const comment = { id: write.id, text: text.trim(), createdAt: now };
    const update = ({ comments }: IssueDetail) => {
      if (comment.text && !comments.some(({ id }) => id === comment.id)) comments.push(comment);
    };
    const optimistic = [{ request: issueUrl(id), update }];
    return { url: `${issueUrl(id)}/comments`, ...json(comment), optimistic };
  },
});

/**
 * Waits for the answer to a form's write, and gives nothing once the outbox is held up. A refusal
 * that comes while the form is on show is thrown, for the user to correct there. Any other stays in
 * the outbox, which then has the only copy of the text.
 */
export async function answerTo(
  form: HTMLFormElement,
  write: AcceptedWrite,
): Promise<Response | void> {
  const heldUp = Promise.withResolvers<void>();
  const stop = outbox.subscribe((writes) => {
    if (writes.some(({ state, error }) => error && state !== "refused")) heldUp.resolve();
  });
  try {
    return await Promise.race([write.done, heldUp.promise]);
  } catch (error) {
    if (!form.isConnected) return;
    await outbox.discard(write.id);
    throw error;
  } finally {
    stop();
  }
}

/** Makes one change to an issue, both in the list and on its own page. */
function everywhere({ id, pages }: Target, change: (issue: Issue) => void): OptimisticUpdate[] {
  const inPage = ({ issues }: Page) => issues.filter((issue) => issue.id === id).forEach(change);
  return [
    { request: issueUrl(id), update: change },
    ...[...new Set([searchUrl(), ...pages])].map((request) => ({ request, update: inPage })),
  ];
}

function json(body: unknown) {
  return { headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
}
