/** @jsxImportSource preact */
// For the demonstration only: asks the server to be slow, or to refuse. All tabs share the
// settings, since any of them may send the writes of the others.
import { useEffect, useState } from "preact/hooks";

const LATENCIES = { 0: "None", 300: "300 ms", 1000: "1 s", 3000: "3 s" };

export function simulationHeaders(): Record<string, string> {
  return {
    "demo-latency": localStorage.getItem("latency") ?? "0",
    "demo-refuse": localStorage.getItem("refuse") ?? "false",
  };
}

export function SimulationControls() {
  const [, redraw] = useState<Event>();
  useEffect(() => {
    addEventListener("storage", redraw);
    return () => removeEventListener("storage", redraw);
  }, []);
  const { "demo-latency": latency, "demo-refuse": refuse } = simulationHeaders();
  return (
    <div class="simulation">
      <label>
        Latency
        <select
          value={latency}
          onChange={(event) => localStorage.setItem("latency", event.currentTarget.value)}
        >
          {Object.entries(LATENCIES).map(([value, name]) => (
            <option key={value} value={value}>{name}</option>
          ))}
        </select>
      </label>
      <label>
        <input
          type="checkbox"
          checked={refuse === "true"}
          onChange={(event) => localStorage.setItem("refuse", `${event.currentTarget.checked}`)}
        />
        Refuse writes
      </label>
    </div>
  );
}
