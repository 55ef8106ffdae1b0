// Loaded before the example, whose process then dies between a write's commit and its answer.
import { DatabaseSync } from "node:sqlite";

const { exec } = DatabaseSync.prototype;
let commits = 0;

DatabaseSync.prototype.exec = function (sql) {
  exec.call(this, sql);
  // The first commit is that of opening the database.
  if (sql === "COMMIT" && ++commits === 2) Deno.kill(Deno.pid, "SIGKILL");
};
