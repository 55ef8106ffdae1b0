// Stands in for your database and your sessions. Anyone can sign in under any name.
import { cookies } from "next/headers";

const notes = globalThis.exampleNotes ??= new Map();

export const notesOf = (user) => notes.get(user) ?? [];
export const saveNote = (user, text) => notes.set(user, [...notesOf(user), text]);

export async function currentUser() {
  // A cookie that an action has just deleted reads as "".
  return (await cookies()).get("user")?.value || null;
}
