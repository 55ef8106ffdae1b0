/** @jsxImportSource preact */
import { memo } from "preact/compat";
import { useEffect, useRef, useState } from "preact/hooks";
import { usePages } from "@freshet/freshet/preact";
import { type Issue, LABELS, MAX_SEARCH, type Page, STATUSES } from "../model.ts";
import { client, issueUrl, searchUrl } from "./data.ts";
import { LabelChip, StatusIcon, Time } from "./parts.tsx";
import { FailedRead } from "./problem.tsx";
import { Link } from "./router.tsx";

export function IssueList({ selected }: { selected: number }) {
  const [terms, setTerms] = useState({ text: "", status: "", label: "", sort: "" });
  const scroller = useRef<HTMLDivElement>(null);
  const control = (name: keyof typeof terms) => ({
    value: terms[name],
    onInput({ currentTarget: { value } }: { currentTarget: { value: string } }) {
      setTerms({ ...terms, [name]: value });
      scroller.current!.scrollTop = 0;
    },
  });

  const url = searchUrl(terms);
  const { items, pages, status, error, refetch, hasMore, loadingMore, loadMore } = usePages(url, {
    items: (page: Page) => page.issues,
    next: (page) => page.next,
    // The last results stay until those of the new search arrive.
    keepPrevious: true,
  });

  // Presses "Show more" as it nears the view. After a failure, that is left to the user.
  const more = useRef<HTMLButtonElement>(null);
  useEffect(() => {
    if (!more.current || error) return;
    const observer = new IntersectionObserver((entries) => {
      if (entries.some(({ isIntersecting }) => isIntersecting)) loadMore();
    }, { root: scroller.current, rootMargin: "600px" });
    observer.observe(more.current);
    return () => observer.disconnect();
  }, [pages, hasMore, error, loadMore]);

  return (
    <section class="list" aria-label="Issues">
      <search>
        <input
          type="search"
          aria-label="Search"
          placeholder="Search issues"
          maxLength={MAX_SEARCH}
          {...control("text")}
        />
        <select aria-label="Filter by status" {...control("status")}>
          <option value="">Any status</option>
          {STATUSES.map((name) => <option key={name}>{name}</option>)}
        </select>
        <select aria-label="Filter by label" {...control("label")}>
          <option value="">Any label</option>
          {LABELS.map((name) => <option key={name}>{name}</option>)}
        </select>
        <select aria-label="Sort by" {...control("sort")}>
          <option value="">Newest</option>
          <option value="updated">Last updated</option>
          <option value="comments">Most comments</option>
          <option value="title">Title</option>
        </select>
      </search>
      <FailedRead error={error} retry={refetch}>
        {items.length ? "This list may be out of date." : "Cannot load the list."}
      </FailedRead>
      <div class="rows" ref={scroller}>
        <p class="note" role="status">
          {status === "loading" && "Loading…"}
          {status === "success" && !items.length && "No issue matches."}
        </p>
        <ul>
          {items.map((issue) => (
            <Row key={issue.id} issue={issue} isSelected={issue.id === selected} />
          ))}
        </ul>
        {hasMore && (
          <button type="button" ref={more} onClick={loadMore}>
            {loadingMore ? "Loading…" : "Show more"}
          </button>
        )}
      </div>
    </section>
  );
}

// An unchanged issue stays the same object, so only changed rows render.
const Row = memo(({ issue, isSelected }: { issue: Issue; isSelected: boolean }) => {
  const { id, title, status, labels, commentCount, updatedAt } = issue;
  const content = (
    <>
      <StatusIcon status={status} />
      <span class="title">{title}</span>
      <span class="meta">
        <span>
          {id < 0 ? "Saving…" : (
            <>
              #{id} · <Time at={updatedAt} />
            </>
          )}
          {commentCount > 0 && ` · ${commentCount} comment${commentCount > 1 ? "s" : ""}`}
        </span>
        {labels.map((label) => <LabelChip key={label} label={label} />)}
      </span>
    </>
  );
  // The server hints at recent issues. For the others, the pointer or the focus is the hint.
  const preload = () => client.preload([issueUrl(id)]);
  return (
    <li>
      {id < 0 ? <div class="row">{content}</div> : (
        <Link
          class="row"
          href={`/issues/${id}`}
          aria-current={isSelected && "page"}
          onPointerEnter={preload}
          onFocus={preload}
        >
          {content}
        </Link>
      )}
    </li>
  );
});
