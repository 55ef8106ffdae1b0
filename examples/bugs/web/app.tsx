/** @jsxImportSource preact */
import { Connection } from "./connection.tsx";
import { IssueList } from "./issue_list.tsx";
import { IssuePage } from "./issue_page.tsx";
import { NewIssue } from "./new_issue.tsx";
import { RefusedWrites, WaitingCount } from "./outbox.tsx";
import { Link, usePath } from "./router.tsx";
import { SimulationControls } from "./simulation.tsx";
import { UserSwitch, useUser } from "./user.tsx";

export function App() {
  const path = usePath();
  const user = useUser();
  const id = Number(path.match(/^\/issues\/(\d+)$/)?.[1]);
  return (
    <>
      <header>
        <h1>
          <Link href="/">
            <img src="/icon.svg" alt="" width={28} height={28} />Bugs
          </Link>
        </h1>
        <Connection />
        <WaitingCount />
        <SimulationControls />
        <UserSwitch />
        <Link href="/new" class="button primary">New issue</Link>
      </header>
      <RefusedWrites />
      <main key={user} class={path === "/" ? "at-home" : undefined}>
        <IssueList selected={id} />
        <section class="page" aria-label="Details" key={path}>
          <Link href="/" class="back">← All issues</Link>
          {path === "/" ? <Welcome /> : path === "/new" ? <NewIssue /> : <IssuePage id={id} />}
        </section>
      </main>
    </>
  );
}

function Welcome() {
  return (
    <div class="welcome">
      <h2>An ordinary API that feels local</h2>
      <ol>
        <li>
          <b>Open a second window</b> and change an issue. Both follow.
        </li>
        <li>
          <b>Set the latency to 3 s</b>, then open issues, edit them and reload. What is cached
          never waits.
        </li>
        <li>
          <b>Stop the server</b> and keep working. Your changes wait, and go when it is back.
        </li>
        <li>
          <b>Switch the user</b> while changes wait. Each keeps their own, to send on their return.
        </li>
        <li>
          <b>Refuse writes</b> and change a status. It is taken back, for you to retry or discard.
        </li>
        <li>
          <b>Open the inspector</b> to see what is cached, and why each request was made.
        </li>
      </ol>
    </div>
  );
}
