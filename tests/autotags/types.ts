// The types fit the real packages with no cast. Each expected error shows that one is not `any`.
import { DatabaseSync } from "node:sqlite";
import { createServer } from "node:http";
// @ts-types="@types/express"
import express from "express";
import { Hono } from "hono";
// @ts-types="@types/pg"
import { Pool } from "pg";
import { postgresTags, sqliteTags } from "../../autotags.ts";
import { CacheHub } from "../../server.ts";

const auto = await postgresTags(new Pool(), { explain: console.log });
sqliteTags(new DatabaseSync(":memory:"), new CacheHub());

express().use(auto.middleware);
createServer((req, res) => auto.middleware(req, res, () => res.end()));
Deno.serve(auto.handler(new Hono()));
Deno.serve(auto.handler((_request, info) => Response.json(info.remoteAddr)));

export const count: number = (await auto.track(() => Promise.resolve(1))).value;
export const later: Promise<number> = auto.untracked(() => Promise.resolve(1));
// @ts-expect-error: a number
export const text: string = auto.untracked(() => 1);
