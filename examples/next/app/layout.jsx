import Link from "next/link";
import { currentUser } from "../lib/data.js";
import { signIn } from "./actions.js";
import { Session } from "./session.jsx";

export const metadata = { title: "Notes", icons: "data:," };

export default async function Layout({ children }) {
  const user = await currentUser();
  return (
    <html lang="en">
      <body>
        <nav>
          <Link href="/">Notes</Link> <Link href="/count">Count</Link>
        </nav>
        {user ? <Session key={user} user={user}>{children}</Session> : <SignIn />}
      </body>
    </html>
  );
}

function SignIn() {
  return (
    <form action={signIn}>
      <input name="user" aria-label="Name" required /> <button type="submit">Sign in</button>
    </form>
  );
}
