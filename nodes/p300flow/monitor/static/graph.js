// The nodes, with their edges, figures and settings.

import { byId, element, fill, say } from "./dom.js";
import { choice, pick } from "./traces.js";

function shape(tag, attributes) {
  const made = document.createElementNS(byId("edges").namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function nodeRow({ name, type, host, outputs }) {
  const [port] = Object.keys(outputs);
  const label = element(port ? "button" : "span", "", name);
  if (port) {
    label.title = "Show its traces";
    label.onclick = () => {
      pick(`${name}.${port}`);
      byId("signal").scrollIntoView({ block: "nearest" });
    };
  }
  const figures = Array.from({ length: 5 }, () => element("td", "figure"));
  const row = element("tr", "", element("td", "", label, element("small", "", type)), element("td", "host", host), ...figures);
  row.dataset.node = name;
  return row;
}

function drawEdges(edges) {
  const { top, width } = byId("edges").getBoundingClientRect();
  const rows = [...byId("nodes").children];
  const level = new Map(rows.map((row) => [row.dataset.node, Math.round(row.getBoundingClientRect().top - top + row.offsetHeight / 2)]));
  const x = width - 7;
  fill("edges", [edges, x, [...level]], () => {
    const arcs = edges.map(([from, to]) => {
      const [start, end] = [level.get(from), level.get(to)];
      const passesOthers = [...level.values()].some((other) => start < other && other < end);
      const bend = x - (passesOthers ? Math.min(1.4 * x, 0.6 * (end - start)) : 0);
      return shape("path", { d: `M${x} ${start} C${bend} ${start} ${bend} ${end} ${x} ${end}` });
    });
    return [...arcs, ...[...level.values()].map((cy) => shape("circle", { cx: x, cy, r: 5.5 }))];
  });
}

export function showGraph({ nodes, edges, ending }) {
  fill("nodes", nodes.map(({ name, type, host, outputs }) => [name, type, host, outputs]), () => nodes.map(nodeRow));
  const table = byId("nodes").parentNode;
  table.classList.toggle("one-host", nodes.every(({ host }) => !host));
  table.classList.toggle("inline", nodes.every((node) => !node.state));
  nodes.forEach((node, index) => {
    const row = byId("nodes").children[index];
    const state = ending && node.state === "running" ? "ended" : node.state;
    const figures = state ? [state, node.frames_per_second.toFixed(0), `${node.delay_ms.toFixed(1)} ms`, node.gaps, node.restarts] : ["elsewhere"];
    row.querySelectorAll(".figure").forEach((cell, column) => say(cell, `${figures[column] ?? ""}`));
    row.classList.toggle("wrong", Boolean(state) && !["running", "done", "ended"].includes(state));
    row.classList.toggle("picked", choice.output.startsWith(`${node.name}.`));
  });
  drawEdges(edges);
}

export function showSettings({ nodes, changes }) {
  const listed = nodes.filter(({ settings }) => Object.keys(settings).length);
  fill("parameters", listed.map(({ name, settings, changed }) => [name, settings, changed]), () =>
    listed.flatMap(({ name, settings, changed }) => {
      const values = Object.entries(settings).map(([key, value]) => {
        const setting = element("span", changed.includes(key) ? "changed" : "", element("small", "", key), ` ${value}`);
        setting.dataset.setting = `${name}.${key}`;
        return setting;
      });
      return [element("dt", "", name), element("dd", "", ...values)];
    }));
  fill("changes", changes, () => changes.map(({ sentence, is_in_force }) =>
    element("li", is_in_force ? "" : "waiting", `${is_in_force ? "Changed" : "About to change"}: ${sentence}`)));
}
