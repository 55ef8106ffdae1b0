import Link from "next/link";
import { currentUser } from "../lib/data.js";
import { signIn, signOut } from "./actions.js";
import { Connection, Session } from "./session.jsx";

export const metadata = { title: "Notes", icons: "data:," };

export default async function Layout({ children }) {
  const user = await currentUser();
  return (
    <html lang="en">
      <body>
        <nav>
          <Link href="/">Notes</Link> <Link href="/count">Count</Link>
        </nav>
        <Session user={user}>
          {user ? <SignedIn user={user}>{children}</SignedIn> : <SignIn />}
        </Session>
      </body>
    </html>
  );
}

function SignedIn({ user, children }) {
  return (
    <>
      <form action={signOut}>
        {user} is <Connection />. <button type="submit">Sign out</button>
      </form>
      {children}
    </>
  );
}

function SignIn() {
  return (
    <form action={signIn}>
      <input name="user" aria-label="Name" maxLength={40} required />{" "}
      <button type="submit">Sign in</button>
    </form>
  );
}
