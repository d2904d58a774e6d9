// The text, the grid and the model.

import { AMBER, BLUE, LINE, blankCanvas, scaleBar, stroke, unitOf } from "./canvas.js";
import { byId, element, fileName, fill, say } from "./dom.js";

export function showText({ text, reason, delay }) {
  const mark = () => (reason ? [Object.assign(element("mark", "", "?"), { title: reason })] : []);
  if (fill("text", [text, reason], () => [text, ...mark()])) byId("text").scrollTop = byId("text").scrollHeight;
  say("reason", reason ? `No letter: ${reason}.` : "");
  const lateness = `${Math.abs(Math.round(1000 * delay))} ms ${delay < 0 ? "earlier" : "later"}`;
  const timing = delay === 0 ? "at the same time as" : `${lateness} than`;
  say("delay", delay === null ? "" : `Responses come ${timing} in the calibration.`);
}

export function showGrid({ layout, probabilities, target, calibrating }) {
  const grid = byId("grid");
  const { symbols, columns } = layout ?? { symbols: [], columns: 1 };
  if (fill("grid", layout, () => symbols.map((symbol) => element("div", symbol.length > 2 ? "long" : "", symbol, element("small", ""))))) {
    grid.style.gridTemplateColumns = `repeat(${columns}, minmax(min-content, 1fr))`;
  }
  // In a small cell the figure would cover the symbol.
  grid.classList.toggle("dense", symbols.length > 0 && grid.firstChild.offsetWidth < 60 && grid.firstChild.offsetHeight < 40);
  [...grid.children].forEach((cell, index) => {
    const chance = probabilities[index] ?? 0;
    cell.classList.toggle("likely", chance > 0.55);
    cell.classList.toggle("target", calibrating && index === target);
    cell.style.background = `rgb(11 99 168 / ${0.05 + 0.95 * chance ** 0.7})`;
    say(cell.lastChild, chance >= 0.05 ? `${Math.round(100 * chance)}%` : "");
  });
}

export function showModel({ model, calibrating, calibration_letters: done, letters, letters_wanted: wanted, verdict, has_voter, signal }) {
  const advice = done >= wanted ? " That is enough: more letters would gain little." : ` About ${wanted} will be enough.`;
  const progress = `Calibrating: ${done}${letters ? ` of ${letters}` : ""} letters so far.${wanted ? advice : ""}`;
  say("model-name", fileName(model ?? "None yet"));
  byId("model-name").title = model ?? "";
  say("calibration", calibrating ? (has_voter ? progress : "Calibrating.") : verdict ?? "");
  const total = calibrating && has_voter ? letters ?? wanted : null;
  Object.assign(byId("progress"), { hidden: !total, max: total ?? 1, value: done });
  drawAverages(signal);
}

function drawAverages(signal) {
  const { pen, width, height } = blankCanvas("averages");
  pen.canvas.dataset.flashes = signal?.averages?.counts ?? "";
  if (!signal?.averages) return pen.fillText("Averages appear once flashes have a known target.", 0, 24, width);
  const { channel, seconds, target, other, counts } = signal.averages;
  const size = Math.max(...[...target, ...other].map(Math.abs)) || 1;
  const middle = (height + 30) / 2;
  stroke(pen, [[0, middle], [width, middle]], LINE);
  scaleBar(pen, width - 72, 44, 40, (middle - 46) / size / (signal.microvolts ?? 1), unitOf(signal));
  for (let time = 0; time < seconds - 0.05; time += 0.2) pen.fillText(`${time.toFixed(1)} s`, (time / seconds) * width, height - 7);
  [[target, "target", BLUE, []], [other, "non-target", AMBER, [5, 4]]].forEach(([values, label, colour, dashes], row) => {
    const points = values.map((value, index) => [(index / values.length) * width, middle - (value / size) * (middle - 46)]);
    stroke(pen, points, colour, 2, dashes);
    stroke(pen, [[0, 18 + 17 * row], [24, 18 + 17 * row]], colour, 2, dashes);
    pen.fillText(`${label} at ${channel}, ${counts[row]} flashes`, 32, 18 + 17 * row, width - 110);
  });
}
