// The code in docs/postgres.md, for tests to run.
import * as manual from "../../support/manual.js";

export const blockWith = (text) => manual.blockWith("postgres.md", text);
export const moduleWith = (text) => manual.moduleWith("postgres.md", text);
