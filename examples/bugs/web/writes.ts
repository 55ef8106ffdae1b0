// Each write is stored, shown at once, and sent until the server answers. Its definition runs again
// in each tab and after a reload, so the time is an argument. After a lost answer a response may have
// the write already, so each update here does nothing the second time.
import { type AcceptedWrite, type AnyUpdate, createOutbox } from "@freshet/freshet";
import type { Draft, Issue, IssueDetail, Label, Page, Status } from "../model.ts";
import { client, issueUrl, searchUrl } from "./data.ts";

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
    return { url: "/api/issues", json: draft, optimistic: [{ request: searchUrl(), update }] };
  },

  status: ({ id, status }: { id: number; status: Status }) => ({
    url: issueUrl(id),
    method: "PATCH",
    json: { status },
    optimistic: everywhere(id, (issue) => void (issue.status = status)),
  }),

  label: ({ id, label, isSet }: { id: number; label: Label; isSet: boolean }) => ({
    url: `${issueUrl(id)}/labels/${label}`,
    method: isSet ? "PUT" : "DELETE",
    optimistic: everywhere(id, (issue) => {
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
    return { url: `${issueUrl(id)}/comments`, json: comment, optimistic };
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

/** Makes one change to an issue, on its own page and on every page of every search. */
function everywhere(id: number, change: (issue: Issue) => void): AnyUpdate[] {
  const inPage = ({ issues }: Page) => issues.filter((issue) => issue.id === id).forEach(change);
  return [{ request: issueUrl(id), update: change }, { match: searchUrl(), update: inPage }];
}
