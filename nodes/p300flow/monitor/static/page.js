// Asks for the run's state, and shows the panels that its graph calls for.

import { byId, fileName, say } from "./dom.js";
import { showGraph, showSettings } from "./graph.js";
import { showGrid, showModel, showText } from "./speller.js";
import { choice, showTraces } from "./traces.js";

// A monitor that is restarted is back sooner than this.
const PATIENCE_MILLISECONDS = 1500;
// How often a hidden tab asks. The server waits a second for it at the run's end.
const HIDDEN_MILLISECONDS = 350;
// The characters across a layout, with two for each cell's margins, that fit beside the traces.
const MOST_NARROW = 56;
const FOLLOWING = "This page will follow the next run.";
const LOST = "This page has lost contact with p300flow, so what it shows is old. The run may have been killed, or be out of reach.";
const REFUSED = "A run is going that this page may not see. Open it again with that run's ?token=...";

let [latest, answeredAt, askedAt, isAsking] = [null, performance.now(), 0, false];

function showBanner(kind, text) {
  say("problem", text);
  byId("problem").className = kind;
}

function showStanding({ run, health, ending }) {
  const title = run.name ?? fileName(run.graph);
  say("run", title);
  document.title = `${title}${ending ? " (ended)" : ""} \u2013 p300flow`;
  document.body.classList.toggle("old", Boolean(ending));
  if (!ending) return showBanner(health.state, health.problems.join(" ") || "All is well.");
  const problems = health.problems.length && ending.kind !== "failed" ? ` At its end: ${health.problems.join(" ")}` : "";
  showBanner(ending.kind === "failed" ? "bad" : "ended", `${ending.sentence}${problems} ${FOLLOWING}`);
}

function layoutWidth({ symbols, columns }) {
  const widths = Array(columns).fill(1);
  symbols.forEach((symbol, index) => (widths[index % columns] = Math.max(widths[index % columns], 0.7 * symbol.length)));
  return widths.reduce((sum, width) => sum + width + 2, 0);
}

function arrange({ has_voter, needs_model, layout, signal }) {
  const main = document.querySelector("main");
  const hasModel = needs_model || has_voter || Boolean(signal?.averages);
  main.hidden = byId("settings").hidden = false;
  byId("speller").hidden = !has_voter;
  byId("model").hidden = !hasModel;
  main.classList.toggle("no-speller", !has_voter);
  main.classList.toggle("no-model", !hasModel);
  // It stays wide for the run, or a speller with several pages would keep moving the panels.
  if (has_voter && layout && layoutWidth(layout) > MOST_NARROW) main.classList.add("wide-layout");
  // Without a model's panel there is room for the settings beside the graph.
  const place = hasModel ? document.body : main;
  if (byId("settings").parentNode !== place) place.append(byId("settings"));
}

function show(state) {
  showStanding(state);
  arrange(state);
  showText(state);
  showGrid(state);
  showGraph(state);
  showSettings(state);
  showTraces(state);
  showModel(state);
}

async function ask() {
  const response = await fetch(`state?${new URLSearchParams(choice)}`, { signal: AbortSignal.timeout(4000) });
  if (!response.ok) throw new Error(response.status === 401 ? REFUSED : LOST);
  return response.json();
}

async function poll() {
  if (isAsking || (document.hidden && performance.now() < askedAt + HIDDEN_MILLISECONDS)) return;
  [isAsking, askedAt] = [true, performance.now()];
  const answer = await ask().catch((error) => error);
  isAsking = false;
  if (!(answer instanceof Error)) {
    if (answer.run.id !== latest?.run.id) document.querySelector("main").classList.remove("wide-layout");
    [latest, answeredAt] = [answer, performance.now()];
    show(latest);
  } else if (answer.message === REFUSED || (!latest?.ending && performance.now() > answeredAt + PATIENCE_MILLISECONDS)) {
    showBanner("bad", answer.message === REFUSED ? REFUSED : `${LOST} ${FOLLOWING}`);
    document.body.classList.add("old");
  }
}

new Worker("static/ticker.js").onmessage = poll;
// Once a run has ended, nothing else would draw its plots again.
addEventListener("resize", () => latest?.ending && show(latest));
poll();
