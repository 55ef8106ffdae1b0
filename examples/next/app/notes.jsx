"use client";

import { useFetch } from "@freshet/freshet/react";

export function Notes() {
  const notes = useFetch("/api/notes");
  return <ul>{notes.map((text, index) => <li key={index}>{text}</li>)}</ul>;
}

export function Count() {
  return <output>{useFetch("/api/notes", { select: (notes) => notes.length })}</output>;
}
