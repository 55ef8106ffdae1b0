export const STYLES = `
:host { all: initial; display: block }
* { box-sizing: border-box }
[hidden] { display: none !important }
aside {
  --base: #11181f; --raised: #1a242e; --line: #2c3946; --text: #e3eaf0; --dim: #9dadbc;
  --good: #5fdcae; --wait: #f2c261; --bad: #ff9494; --note: #8fc2ff;
  --height: max(34vh, 250px);
  color: var(--text); color-scheme: dark; font: 12px/1.5 Inter, system-ui, sans-serif;
}
button, input {
  min-height: 26px; padding: 2px 10px; border: 1px solid var(--line); border-radius: 6px;
  background: var(--raised); color: inherit; font: inherit;
}
button { cursor: pointer; white-space: nowrap }
button:hover { border-color: var(--dim) }
input { flex: 1 1 110px; min-width: 0; max-width: 220px; background: var(--base) }
::placeholder { color: var(--dim) }
:focus-visible { outline: 2px solid var(--note); outline-offset: -2px }

aside > button, .panel { position: fixed; z-index: 2147483647 }
aside > button { right: 16px; bottom: 16px; padding: 7px 14px; border-radius: 20px; font-weight: 600 }
aside > button::before, .state::before {
  content: ""; display: inline-block; width: 8px; height: 8px; margin-right: 7px;
  border-radius: 50%; background: var(--dot, var(--dim));
}
[data-state=open] { --dot: var(--good) }
[data-state=connecting] { --dot: var(--wait) }

/* Room at the page's end, so that nothing is out of reach behind the panel. */
aside:has(> button[hidden]) { height: var(--height) }
.panel {
  inset: auto 0 0; display: flex; flex-direction: column; height: var(--height);
  max-height: 100vh; border-top: 1px solid var(--line); background: var(--base);
}
.bar {
  display: flex; flex-wrap: wrap; align-items: center; gap: 6px 10px; padding: 7px 12px;
  border-bottom: 1px solid var(--line);
}
.totals { flex: auto; color: var(--dim) }
.tables {
  display: grid; grid: minmax(0, 1fr) / 5fr 6fr; flex: 1; min-height: 0; gap: 1px;
  background: var(--line);
}
.tables:has(> .outbox:not([hidden])) { grid-template-rows: fit-content(45%); grid-auto-rows: minmax(0, 1fr) }
.outbox { grid-column: 1 / -1 }
section { overflow: auto; overscroll-behavior: contain; background: var(--base) }
h2 { margin: 0; padding: 8px 12px 0; font-size: 12px }
h2 span, th { color: var(--dim); font-weight: 400 }
table { width: 100%; border-spacing: 0; color: inherit; font: inherit; font-variant-numeric: tabular-nums }
th { position: sticky; top: 0; background: var(--base); text-align: left }
th, td { height: 29px; padding: 2px 0 2px 12px; border-bottom: 1px solid var(--raised); white-space: nowrap }
th:last-child, td:last-child { padding-right: 12px }
td button { min-height: 24px; padding: 0 8px }
.entries td:nth-child(-n+2), .outbox td:nth-child(2), .timeline td:is(:nth-child(3), :nth-child(4)) {
  min-width: 112px; white-space: normal; overflow-wrap: anywhere;
}
.entries td:first-child, .outbox td:nth-child(2), .timeline td:nth-child(3) { font: 11px ui-monospace, Menlo, monospace }
.entries td:nth-child(2), .timeline td:is(:first-child, :nth-child(4)) { color: var(--dim) }
:is(.entries, .outbox) td:nth-child(3), .timeline td:is(:nth-child(2), :last-child) { color: var(--tone) }
.fresh, .vouched, .connection { --tone: var(--good) }
.stale, .invalidated, .invalidate, .waiting { --tone: var(--wait) }
.loading, .optimistic, .sending { --tone: var(--note) }
.error, .refused, .paused { --tone: var(--bad) }

@media (min-width: 901px) {
  aside:has(.outbox:not([hidden])) { --height: max(48vh, 370px) }
}
@media (max-width: 900px) {
  aside { --height: 60vh }
  .tables { grid: repeat(2, minmax(0, 1fr)) / minmax(0, 1fr) }
}
`;
