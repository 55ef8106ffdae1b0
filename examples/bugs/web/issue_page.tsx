/** @jsxImportSource preact */
import { Suspense } from "preact/compat";
import { useErrorBoundary, useState } from "preact/hooks";
import { useFetch, useQuery } from "@freshet/freshet/preact";
import { type IssueDetail, type Label, LABELS, type Status, STATUSES } from "../model.ts";
import { Comments } from "./comments.tsx";
import { issueUrl } from "./data.ts";
import { StatusIcon, Time } from "./parts.tsx";
import { Alert, FailedRead, useProblem } from "./problem.tsx";
import { PageTitle } from "./router.tsx";
import { outbox } from "./writes.ts";

export function IssuePage({ id }: { id: number }) {
  const [error, retry] = useErrorBoundary();
  const problem = useProblem(error);
  if (error) {
    return (
      <div>
        <PageTitle>Cannot open this issue</PageTitle>
        <Alert problem={problem} />
        <button type="button" onClick={retry}>Try again</button>
      </div>
    );
  }
  return (
    <Suspense fallback={<p class="note" role="status">Loading…</p>}>
      <Detail id={id} />
    </Suspense>
  );
}

function Detail({ id }: { id: number }) {
  // Suspends only if the issue is not in memory, and renders again whenever it changes.
  const issue = useFetch<IssueDetail>(issueUrl(id));
  // The same read, for the failure of a refresh, which `useFetch` passes over.
  const { error, refetch } = useQuery(issueUrl(id));
  // `send` fails only if the browser cannot store the write. Refusals are listed by the outbox.
  const [storageError, setStorageError] = useState<unknown>();
  const problem = useProblem(storageError);
  const watch = (sending: Promise<unknown>) =>
    sending.then(() => setStorageError(undefined), setStorageError);

  function setStatus(status: Status) {
    watch(outbox.send("status", { id, status }));
  }

  function toggle(label: Label) {
    const isSet = !issue.labels.includes(label);
    watch(outbox.send("label", { id, label, isSet }));
  }

  return (
    <article>
      <FailedRead error={error} retry={refetch}>This issue may be out of date.</FailedRead>
      <p class="meta">
        <span>
          #{id} · opened <Time at={issue.createdAt} />
        </span>
      </p>
      <PageTitle>{issue.title}</PageTitle>
      <div class="controls">
        <div class="segments" role="group" aria-label="Status">
          {STATUSES.map((status) => (
            <button
              key={status}
              type="button"
              aria-label={status}
              aria-pressed={status === issue.status}
              onClick={() => setStatus(status)}
            >
              <StatusIcon status={status} />
              {status}
            </button>
          ))}
        </div>
        <div class="toggles" role="group" aria-label="Labels">
          {LABELS.map((label) => (
            <button
              key={label}
              type="button"
              class={`chip ${label}`}
              aria-pressed={issue.labels.includes(label)}
              onClick={() => toggle(label)}
            >
              {label}
            </button>
          ))}
        </div>
      </div>
      <Alert problem={problem} />
      <p class="prose">{issue.description || <i>No description.</i>}</p>
      <Comments issue={issue} />
    </article>
  );
}
