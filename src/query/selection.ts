import type { Result } from "./decoding.ts";
import { reuse } from "./reuse.ts";

type Select = (data: never) => unknown;

/** A view's last call of `select`. An equal selection keeps its identity. */
export class Selection {
  #last?: { select: Select; data: unknown; selected: Result };

  apply(result: Result, select: Select | undefined): Result {
    if (!select || result.status !== "success") return result;
    const { data } = result;
    let last = this.#last;
    if (last?.select !== select || !Object.is(last.data, data)) {
      last = this.#last = { select, data, selected: this.#run(select, data) };
    }
    return { ...result, ...last.selected };
  }

  #run(select: Select, data: unknown): Result {
    const old = this.#last?.selected;
    try {
      const selected = select(data as never);
      return { status: "success", data: reuse(old?.status === "success" && old.data, selected) };
    } catch (error) {
      return { status: "error", error };
    }
  }
}
