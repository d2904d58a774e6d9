// The traces of the source or of a picked output, and the source's electrodes.

import { AMBER, BLUE, INK, LINE, QUIET, blankCanvas, scaleBar, stroke, unitOf } from "./canvas.js";
import { byId, element, fill, say } from "./dom.js";

const PAGE_CHANNELS = 16;
// A lane's least height in pixels, and how many times the usual spread it stands for.
const [LEAST_LANE, LANE_SPREADS] = [18, 7];

// An empty output stands for the source, filtered for display. A count of 0 stands for all channels.
export const choice = { output: "", first: 0, count: PAGE_CHANNELS };

export function pick(output, first = 0) {
  Object.assign(choice, { output, first, count: PAGE_CHANNELS });
  byId("output").value = output;
}

byId("output").onchange = ({ target }) => pick(target.value);
byId("range").onchange = ({ target }) => {
  const isAll = target.value === "all";
  Object.assign(choice, { first: isAll ? 0 : Number(target.value), count: isAll ? 0 : PAGE_CHANNELS });
};

function showOutputs(nodes) {
  const outputs = nodes.flatMap(({ name, outputs }) => Object.entries(outputs).map(([port, kind]) =>
    [`${Object.keys(outputs).length > 1 ? `${name}.${port}` : name} (${kind})`, `${name}.${port}`]));
  const options = [["Source, filtered for display", ""], ...outputs];
  if (!fill("output", options, () => options.map((option) => new Option(...option)))) return;
  if (options.some(([, output]) => output === choice.output)) byId("output").value = choice.output;
  else pick("");
}

function showRanges(names) {
  if (choice.first >= names.length && names.length) choice.first = 0;
  fill("range", names, () => {
    const firsts = names.map((_, index) => index).filter((index) => index % PAGE_CHANNELS === 0);
    const label = (first, last) => `${first + 1} to ${last + 1}: ${names[first]} \u2026 ${names[last]}`;
    const pages = firsts.map((first) => new Option(label(first, Math.min(first + PAGE_CHANNELS, names.length) - 1), first));
    return [...pages, new Option(`All ${names.length}`, "all")];
  });
  const chosen = choice.count ? `${choice.first}` : "all";
  if (byId("range").value !== chosen) byId("range").value = chosen;
  byId("range").hidden = names.length <= PAGE_CHANNELS;
}

function showElectrodes(channels) {
  fill("channels", channels.map(({ name }) => name), () => channels.map((_, index) => {
    const button = element("button", "");
    button.onclick = () => pick("", index - (index % PAGE_CHANNELS));
    return element("li", "", button);
  }));
  channels.forEach(({ name, quality }, index) => {
    const button = byId("channels").children[index].firstChild;
    button.className = quality;
    say(button, { good: `\u2713 ${name}`, unknown: name }[quality] ?? `\u25b2 ${name} ${quality}`);
  });
}

const rounded = (value) => Number(value.toPrecision(3));

function facts({ kind, names, rate, band, flashes }) {
  const channels = `${names.length} channel${names.length === 1 ? "" : "s"} at ${Number(rate.toPrecision(6))} Hz`;
  if (kind === "scores") return "A dot for each flash. Above the line it looks like a target.";
  if (kind !== "signal") return kind === "epochs" ? `The latest epoch: ${channels}.` : "The latest epoch's features.";
  const ticks = flashes.some(([, isTarget]) => isTarget) ? " Ticks are flashes; tall ones lit the target." : " Ticks are flashes.";
  return `${channels}${band ? `, ${band.map(rounded).join(" to ")} Hz` : ""}.${flashes.length ? ticks : ""}`;
}

function drawTimes(pen, { kind, seconds }, across, bottom, isNarrow) {
  if (kind === "features") return;
  const power = 10 ** Math.floor(Math.log10(seconds / 2));
  const step = power * [1, 2, 5, 10].find((digit) => seconds / (digit * power) <= (isNarrow ? 4 : 8));
  for (let time = 0; time < seconds - step / 4; time += step) {
    const x = across(kind === "epochs" ? time - seconds : -time);
    const label = kind === "epochs" ? `${rounded(time)} s` : time ? `\u2212${rounded(time)} s` : "now";
    stroke(pen, [[x, 0], [x, bottom]], "#eef1f4");
    pen.fillText(label, x - pen.measureText(label).width / 2, pen.canvas.clientHeight - 6);
  }
}

function draw(view) {
  const { traces, seconds, flashes } = view;
  const { pen, width, height } = blankCanvas("traces");
  const left = Math.min(width / 4, 14 + Math.max(...traces.map(({ name }) => pen.measureText(name).width)));
  const [right, bottom] = [width - 74, height - 30];
  const across = (time) => right + (time / seconds) * (right - left);
  const lane = bottom / traces.length;
  drawTimes(pen, view, across, bottom, width < 500);
  if (view.trace_scale) scaleBar(pen, right + 8, bottom, Math.min(60, 2 * lane), lane / LANE_SPREADS / view.trace_scale, unitOf(view));
  for (const [time, isTarget] of flashes) {
    stroke(pen, [[across(time), bottom + 12], [across(time), bottom + (isTarget ? 1 : 7)]], isTarget ? AMBER : QUIET, 1.5);
  }
  traces.forEach(({ name, values, times, range, latest }, row) => {
    const middle = lane * (row + 0.5);
    const clipped = (value) => Math.max(-1, Math.min(1, value / LANE_SPREADS));
    const up = (value) => middle - lane * (range ? 0.4 * value : clipped(value));
    const points = values.map((value, index) =>
      value === null ? null : [across(times?.[index] ?? (index - values.length + (view.kind === "signal")) / view.trace_rate), up(value)]);
    pen.fillText(name, 0, middle, left - 8);
    if (range && row) stroke(pen, [[left, lane * row], [right, lane * row]], LINE);
    if (range) pen.fillText(latest === null ? "lost" : `${rounded(latest)} ${view.unit ? unitOf({ unit: view.unit }) : ""}`, right + 8, middle, 66);
    if (times && range[0] < 0 && range[1] > 0) {
      const zero = up((range[0] + range[1]) / (range[0] - range[1]));
      stroke(pen, [[left, zero], [right, zero]], QUIET);
    }
    if (times || values.length === 1) {
      pen.lineCap = "round";
      for (const point of points.filter(Boolean)) stroke(pen, [point, [point[0] + 0.1, point[1]]], BLUE, 5);
      pen.lineCap = "butt";
    } else {
      stroke(pen, points, range ? BLUE : INK, range ? 1.3 : 0.8);
    }
  });
}

function whyEmpty(view, problem) {
  if (problem) return problem;
  if (view && !view.names.length) return "This output has no channels.";
  if (!view && choice.output.endsWith(".aux")) return "Nothing is coming from here. The source may have no channels but its EEG.";
  return view?.traces.some(({ values }) => values.length) ? "" : "Nothing is coming from here just now.";
}

export function showTraces({ nodes, signal, picked, ending }) {
  byId("output").disabled = byId("range").disabled = Boolean(ending);
  showOutputs(nodes);
  showElectrodes(signal?.channels ?? []);
  // The answer to an earlier choice.
  if ((picked?.output ?? "") !== choice.output) return;
  const view = picked ? picked.view : signal;
  const drawn = view?.traces.filter(({ values }) => values.length) ?? [];
  showRanges(view?.names ?? []);
  say("signal-facts", drawn.length ? facts(view) : "");
  say("no-traces", whyEmpty(view, picked?.problem));
  const canvas = byId("traces");
  canvas.parentNode.style.minHeight = `${30 + LEAST_LANE * Math.max(8, view?.traces.length ?? 0)}px`;
  Object.assign(canvas.dataset, { output: choice.output, drawn: drawn.map(({ name }) => name).join("|") });
  if (drawn.length) draw(view);
  else blankCanvas("traces");
}
