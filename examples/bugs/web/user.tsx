/** @jsxImportSource preact */
import { useSyncExternalStore } from "preact/compat";
import { USERS } from "../model.ts";
import { client } from "./data.ts";

/** Who is signed in. It also follows a switch in another tab. */
export function useUser() {
  return useSyncExternalStore(client.onEvent, () => client.user);
}

export function UserSwitch() {
  const user = useUser();
  return (
    <div class="simulation">
      <label>
        User
        <select value={user ?? ""} onChange={(event) => signIn(event.currentTarget.value)}>
          {USERS.map((name) => <option key={name}>{name}</option>)}
        </select>
      </label>
    </div>
  );
}

function signIn(user: string): Promise<void> {
  // A real server would set the cookie. This way the switch also works while the server is stopped.
  document.cookie = `bugs-user=${user}; Path=/; SameSite=Strict; Max-Age=31536000`;
  return client.setUser(user);
}
