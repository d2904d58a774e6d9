// Everything from the server goes into the page as text, never as markup.

const POLL_MILLISECONDS = 200;
const [INK, QUIET, LINE, BLUE, AMBER] = ["#1c2530", "#56616e", "#dde2e7", "#0b63a8", "#c25400"];
const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function shape(tag, attributes) {
  const made = document.createElementNS(byId("edges").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// Leaves unchanged text alone, so that a screen reader does not repeat it.
function say(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

function blankCanvas(id) {
  const canvas = byId(id);
  const [width, height] = [canvas.clientWidth, canvas.clientHeight];
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle", fillStyle: QUIET });
  return { pen, width, height };
}

function stroke(pen, points, colour, width = 1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const point of points) pen.lineTo(...point);
  pen.stroke();
}

// A bar of a round height, at most `most` pixels, with its size in microvolts where the unit is known.
function scaleBar(pen, x, bottom, most, pixelsPerUnit, hasUnit) {
  const power = 10 ** Math.floor(Math.log10(most / pixelsPerUnit));
  const size = power * ([5, 2].find((digit) => digit * power * pixelsPerUnit <= most) ?? 1);
  const top = bottom - size * pixelsPerUnit;
  const label = `${Number(size.toPrecision(1))} ${hasUnit ? "\u00b5V" : "units"}`;
  stroke(pen, [[x, top], [x, bottom]], INK, 2);
  pen.fillText(label, x + 5, (top + bottom) / 2);
  pen.canvas.dataset.scale = label;
}

function showHealth({ state, problems }) {
  say("problem", problems.join(" ") || "All is well.");
  byId("problem").className = state;
}

function showText({ entries, reason, delay }) {
  const text = byId("text");
  const shown = JSON.stringify(entries);
  if (text.dataset.shown !== shown) {
    text.dataset.shown = shown;
    text.replaceChildren(...entries.map((entry) =>
      entry.reason ? Object.assign(element("mark", "", "?"), { title: entry.reason }) : entry.text));
    text.scrollTop = text.scrollHeight;
  }
  say("reason", reason ? `No letter: ${reason}.` : "");
  const lateness = `${Math.abs(Math.round(1000 * delay))} ms ${delay < 0 ? "earlier" : "later"}`;
  const timing = delay === 0 ? "at the same time as" : `${lateness} than`;
  say("delay", delay === null ? "" : `Responses come ${timing} in the calibration.`);
}

function showGrid({ layout, probabilities, target, calibrating }) {
  if (!layout) return;
  byId("grid").style.gridTemplateColumns = `repeat(${layout.columns}, minmax(0, 1fr))`;
  byId("grid").replaceChildren(...layout.symbols.map((symbol, index) => {
    const chance = probabilities[index] ?? 0;
    const kinds = [chance > 0.55 ? "likely" : "", calibrating && index === target ? "target" : ""];
    const cell = element("div", kinds.join(" "), symbol);
    cell.style.background = `rgb(11 99 168 / ${0.05 + 0.95 * chance ** 0.7})`;
    if (chance >= 0.05) cell.append(element("small", "", `${Math.round(100 * chance)}%`));
    return cell;
  }));
}

function showChannels(channels) {
  const label = (name, quality) => ({ good: `\u2713 ${name}`, unknown: name })[quality] ?? `\u25b2 ${name} ${quality}`;
  // The faulty ones first, since a long list scrolls.
  const sorted = [...channels].sort((first, second) => (first.quality === "good") - (second.quality === "good"));
  byId("channels").replaceChildren(...sorted.map(({ name, quality }) => element("li", quality, label(name, quality))));
}

function showSignal({ channels, rate, seconds, trace_rate, trace_scale, microvolts, traces, flashes }) {
  say("signal-facts", `${channels.length} channels at ${rate} Hz. Ticks are flashes; tall ones lit a known target.`);
  showChannels(channels);

  const { pen, width, height } = blankCanvas("traces");
  const [left, bottom] = [Math.min(96, 14 + Math.max(...traces.map(({ name }) => pen.measureText(name).width))), height - 18];
  const right = width - 72;
  const across = (time) => right + (time / seconds) * (right - left);
  const lane = bottom / traces.length;
  scaleBar(pen, right + 8, bottom, 2 * lane, lane / 7 / trace_scale, microvolts);
  for (const [time, isTarget] of flashes) {
    stroke(pen, [[across(time), height], [across(time), height - (isTarget ? 15 : 6)]], isTarget ? AMBER : QUIET, 1.5);
  }
  traces.forEach(({ name, values }, row) => {
    const middle = lane * (row + 0.5);
    const up = (value) => middle - (Math.max(-7, Math.min(7, value)) * lane) / 7;
    pen.fillText(name, 0, middle, left - 8);
    stroke(pen, values.map((value, index) => [across((index - values.length) / trace_rate), up(value)]), INK, 0.8);
  });
}

function showCalibration({ calibrating, calibration_letters: done, letters, letters_wanted: wanted, verdict, signal }) {
  const advice = done >= wanted ? " That is enough: more letters would gain little." : ` About ${wanted} will be enough.`;
  const progress = `Calibrating: ${done}${letters ? ` of ${letters}` : ""} letters so far.${wanted ? advice : ""}`;
  say("calibration", calibrating ? progress : verdict ?? "");
  Object.assign(byId("progress"), { hidden: !(calibrating && (letters ?? wanted)), max: letters ?? wanted ?? 1, value: done });
  const { pen, width, height } = blankCanvas("averages");
  if (!signal?.averages) return pen.fillText("Averages appear once flashes have a known target.", 0, 24);
  const { channel, seconds, target, other, counts } = signal.averages;
  const size = Math.max(...[...target, ...other].map(Math.abs)) || 1;
  const middle = (height + 30) / 2;
  stroke(pen, [[0, middle], [width, middle]], LINE);
  scaleBar(pen, width - 72, 44, 40, (middle - 50) / size / (signal.microvolts ?? 1), signal.microvolts);
  for (let time = 0; time < seconds - 0.05; time += 0.2) pen.fillText(`${time.toFixed(1)} s`, (time / seconds) * width, height - 7);
  [[target, "target", BLUE, []], [other, "non-target", AMBER, [5, 4]]].forEach(([values, label, colour, dashes], row) => {
    const points = values.map((value, index) => [(index / values.length) * width, middle - (value / size) * (middle - 50)]);
    stroke(pen, points, colour, 2, dashes);
    stroke(pen, [[0, 18 + 17 * row], [24, 18 + 17 * row]], colour, 2, dashes);
    pen.fillText(`${label} at ${channel}, ${counts[row]} flashes`, 32, 18 + 17 * row);
  });
}

function showGraph({ nodes, edges }) {
  const rows = nodes.map((node) => {
    const known = "state" in node;
    const figures = known ? [node.frames_per_second.toFixed(0), `${node.delay_ms.toFixed(1)} ms`, node.gaps, node.restarts] : ["", "", "", ""];
    const row = element("tr", known && !["running", "done"].includes(node.state) ? "wrong" : "",
      element("td", "", node.name, element("small", "", node.type)),
      ...[node.host || "here", node.state ?? "not seen from here", ...figures].map((text) => element("td", "", `${text}`)));
    row.dataset.node = node.name;
    return row;
  });
  byId("nodes").replaceChildren(...rows);

  const top = byId("edges").getBoundingClientRect().top;
  const level = new Map(rows.map((row) => [row.dataset.node, row.getBoundingClientRect().top - top + row.offsetHeight / 2]));
  const x = 48;
  const arcs = edges.map(([from, to]) => {
    const [start, end] = [level.get(from), level.get(to)];
    const bend = x - Math.min(60, Math.max(0, end - start - 1.2 * rows[0].offsetHeight));
    return shape("path", { d: `M${x} ${start} C${bend} ${start} ${bend} ${end} ${x} ${end}` });
  });
  byId("edges").replaceChildren(...arcs, ...[...level.values()].map((cy) => shape("circle", { cx: x, cy, r: 5.5 })));
}

async function poll() {
  try {
    const response = await fetch("state", { signal: AbortSignal.timeout(3000) });
    const state = await response.json();
    showHealth(state.health);
    showText(state);
    showGrid(state);
    showGraph(state);
    showCalibration(state);
    if (state.signal) showSignal(state.signal);
  } catch {
    const problem = "This page has lost contact with p300flow, so what it shows is old: check that the run is still going.";
    showHealth({ state: "bad", problems: [problem] });
    for (const id of ["channels", "grid"]) byId(id).replaceChildren();
  }
  setTimeout(poll, POLL_MILLISECONDS);
}

poll();
