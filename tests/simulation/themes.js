/**
 * Some faults need so many things at once that chance alone would seldom bring them together. A
 * theme settles some of a schedule's choices, and names the `steps` that it takes more often.
 */
const THEMES = {
  none: {},
  outbox: { hasOutbox: true },
  "lost answers": { hasStream: false, losses: 0.6, steps: ["request", "mutate"] },
  detours: { validator: "date", json: 0.6, steps: ["divert", "read", "mutate"] },
  users: {
    setting: "tabs",
    size: 2,
    namesUsers: true,
    keepsObservers: true,
    steps: ["signOut"],
  },
  hydration: { rendering: 1, json: 0.4, steps: ["reloadCleanly", "navigate", "recount"] },
  tabs: { setting: "tabs", size: 3, receipts: 0.7, steps: ["freeze", "request"] },
  counters: {},
  cookies: {},
};

/** Seeds take these in turn. */
const ROTA = [...Object.keys(THEMES), "outbox", "outbox", "outbox"];

export function themeOf(seed) {
  const name = ROTA.at(seed % ROTA.length);
  return { name, ...THEMES[name] };
}
