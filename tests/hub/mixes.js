// Ways in which many users may each have events of their own. The benchmark uses them too.

const id = (n) => String(n).padStart(5, "0");

/** For the user `n`, a subscription and the arguments of an `invalidate` that only it hears. */
export const MIXES = {
  "a channel each": (n) => [{ channels: [`user:${id(n)}`] }, ["inbox"], { to: `user:${id(n)}` }],
  "a channel each, with interests": (n) => [
    { channels: [`user:${id(n)}`, "team"], interests: ["inbox", "post:*"] },
    ["inbox", "audit"],
    { to: `user:${id(n)}` },
  ],
  "an interest each, on one channel": (n) => [
    { channels: ["team"], interests: [`inbox:${id(n)}`] },
    [`inbox:${id(n)}`],
    { to: "team" },
  ],
  "a pattern each": (n) => [{ interests: [`org:*:user:${id(n)}:*`] }, [`org:1:user:${id(n)}:a`]],
  "a pattern each, invalidated by its start": (n) => [
    { interests: [`user:${id(n)}:*`] },
    [`user:${id(n)}*`],
  ],
  "an interest each, invalidated by its end": (n) => [
    { interests: [`inbox:new:${id(n)}`] },
    [`inbox:*:${id(n)}`],
  ],
};
