"use server";

import { cookies } from "next/headers";
import { currentUser, saveNote } from "../lib/data.js";
import { hub } from "../lib/hub.js";

export async function addNote(form) {
  const user = await currentUser();
  if (!user) throw new Error("Sign in first");
  saveNote(user, String(form.get("text")));
  await hub.invalidate(["notes"], { to: `user:${user}` });
}

export async function signIn(form) {
  (await cookies()).set("user", String(form.get("user")), { httpOnly: true, sameSite: "lax" });
}

export async function signOut() {
  (await cookies()).delete("user");
}
